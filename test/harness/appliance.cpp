#include "test/harness/appliance.hpp"

#include "shared/text.hpp"

namespace tally::test {
namespace {

std::string list_of_sources(const Strings& layers) {
  std::string text = "['root.tar', '1.0', 'test'";
  for (const std::string& layer : layers) text += ", '" + layer + "'";
  return text + "]\n";
}

}  // namespace

Appliance::Appliance() {
  must_run({"cp", "-R", project_path("docs/examples/appliance/."), project_path("build/appliance/root.tar"),
            path()});
}

std::string Appliance::shell(const std::string& script) const {
  return must_run(
      {"bash", "-ec", "cd $0; PATH=$1:$PATH:/usr/sbin:/sbin; " + script, path(), project_path("build/bin")});
}

void Appliance::prepare_for_tests() const {
  write(*this / "test/etc/systemd/system/test-shell.service",
        read(project_path("scripts/guest/files/etc/systemd/system/test-shell.service")));
  write(*this / "test/etc/systemd/system/sysinit.target.d/test.conf", "[Unit]\nWants=test-shell.service\n");
  write(*this / "test/etc/tallyboot/health.d/test.toml", "stable_for = '2s'\n");
  shell("mkdir -p bundles; test -e key.pem || tallyupdate keygen key.pem");
}

void Appliance::describe(const std::string& version, const Strings& layers, const std::string& lines) const {
  write(*this / (version + ".toml"),
        concat({"version = '", version,
                "'\ncompatible = 'guestbook'\n[[component]]\nname = 'root'\nkind = 'rootfs'\n",
                "compression = 'lz4'\ntree = ", list_of_sources(layers), lines}));
}

void Appliance::add_increment(const std::string& version, const Strings& layers, const Strings& base) const {
  describe(version, layers, "verity = true\nfull = false\nbase = " + list_of_sources(base));
  shell(concat({"tallyupdate bundle ", version, ".toml --key key.pem --output bundles/", version}));
}

void Appliance::describe_image(const std::string& version, const std::string& stem,
                               const std::string& lines) const {
  write(*this / "image.toml",
        concat(
            {"release = '", version, ".toml'\noptions = 'console=ttyS0 quiet version=", stem, "'\n", lines}));
}

void Appliance::install_in(Guest& guest, const Path& disk) const {
  must_run({"cp", "--sparse=always", disk, guest.disk.image()});
  must_run({"mkfs.ext4", "-q", "-F", "-d", *this / "bundles", guest.workspace / "root.ext4", "900M"});
  guest.hardware.memory_mebibytes = 1024;
}

}  // namespace tally::test
