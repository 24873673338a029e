#include "test/harness/releases.hpp"

#include <chrono>

#include "shared/text.hpp"

namespace tally::test {
namespace {

// An emulated processor has to hash every byte of a root, so whatever no test needs is left out.
constexpr std::string_view kModuleTrimming = R"(
rm -rf usr/lib/modules/*/kernel/drivers usr/lib/modules/*/kernel/net usr/lib/modules/*/kernel/arch usr/lib/modules/*/kernel/crypto
find usr/lib/modules/*/kernel/fs -mindepth 1 -maxdepth 1 ! -name fat ! -name nls -exec rm -r {} +
)";
constexpr std::string_view kTrimming = R"(
rm -rf root/* boot/* lost+found var/lib/dpkg var/cache var/log/* etc/fstab usr/share/perl* usr/lib/apt \
  usr/lib/udev/hwdb* usr/lib/*-linux-gnu/gconv usr/lib/*-linux-gnu/perl* usr/bin/perl* \
  usr/lib/*-linux-gnu/libapt*
echo '/dev/vda1 /efi vfat defaults 0 0' >etc/fstab
)";

}  // namespace

Releases::Releases(Guest& guest, const std::string& settings) : guest_(guest) {
  must_run({project_path("build/bin/tallyupdate"), "keygen", sources / "key.pem"});
  for (const char* name : {"owners", "attributes"}) write(sources / name, "");
  std::filesystem::create_directory(sources / "bundles");
  guest.put("/etc/tallyboot/keys/key.pem", read(sources / "key.pub.pem"));
  guest.put("/etc/tallyboot/update.toml", "compatible = 'guest'\n" + settings);
  guest.put("/etc/tallyboot/health.d/probe.toml", "units = ['probe.service']\non_failure = 'mark-bad'\n");
  guest.add_unit("probe.service",
                 "[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=sh -c '! grep -q sick "
                 "/proc/cmdline && test ! -e /sick'\n");
  guest.add_unit("multi-user.target.d/probe.conf", "[Unit]\nWants=probe.service\n");
  guest.add_entry("1-old", "", "/agent.img");
}

std::string Releases::run_as_root(const std::string& script) const {
  // fakeroot saves no extended attributes. Only /srv has any.
  constexpr std::string_view kKeepAttributes = R"(
setfattr -h --restore=attributes
trap "cd $PWD; getfattr -RPhd */srv >attributes 2>/dev/null || true" EXIT
)";
  return must_run({"fakeroot", "-i", sources / "owners", "-s", sources / "owners", "bash", "-ec",
                   concat({"cd ", sources.path().native(), kKeepAttributes, script})});
}

Path Releases::add(const std::string& version, const std::string& components) const {
  write(sources / "release.toml", concat({"version = '", version, "'\ncompatible = 'guest'\n", components}));
  run_as_root(concat({project_path("build/bin/tallyupdate").native(),
                      " bundle release.toml --key key.pem --output bundles/", version}));
  return sources / "bundles" / version;
}

std::string Releases::kernel(const std::string& version, const std::string& options) {
  return concat({"[[component]]\nname = 'kernel'\nkind = 'entry'\nlinux = '", guest_file("vmlinuz").native(),
                 "'\ninitrd = ['", guest_file("agent.img").native(), "']\noptions = '",
                 guest_options(version, options), "'\n"});
}

std::string Releases::root(const std::string& version, const std::string& base, const std::string& script) {
  has_roots_ = true;
  const std::string copy =
      base.empty() ? concat({"mkdir ", version, "; cd ", version, "\ndebugfs -R 'rdump / .' ",
                             (guest_.workspace / "root.ext4").native(), kTrimming, kModuleTrimming})
                   : concat({"cp -a ", base, " ", version, "; cd ", version, "\n"});
  write(sources / "changes", concat({copy, "echo ", version, " >etc/release\n", script}));
  run_as_root(". ./changes");
  return concat({"[[component]]\nname = 'root'\nkind = 'rootfs'\ncompression = 'lz4'\ntree = '", version,
                 "'\n", base.empty() ? "" : "full = false\nbase = '" + base + "'\n"});
}

void Releases::attach() {
  must_run({"mkfs.ext4", "-q", "-d", sources / "bundles", sources / "bundles.ext4", "1G"});
  guest_.more_disks = {sources / "bundles.ext4"};
}

void Releases::start_guest(const std::string& stem) {
  attach();
  guest_.start();
  guest_.await_boot_of(stem);
  guest_.await_startup();
  // A root without a module that the running one has loaded would get a full reboot.
  if (has_roots_) guest_.must(concat({"cd /", kModuleTrimming, "true"}));
}

void Releases::install(const std::string& version, const std::string& flags) const {
  guest_.must("mountpoint -q /mnt || mount -r /dev/vdc /mnt");
  guest_.leave_or_fail(concat({"tallyupdate install /mnt/", version, " ", flags}));
}

double Releases::time_switch(const std::string& version, const std::string& flags,
                             const std::string& stem) const {
  install(version, flags);
  guest_.console().await("\nrebooting");
  const auto start = std::chrono::steady_clock::now();
  guest_.await_boot_of(stem);
  guest_.await_multi_user();
  const std::chrono::duration<double> downtime = std::chrono::steady_clock::now() - start;
  if (const std::string ending = await_ending(version); !contains(ending, "is committed"))
    throw std::runtime_error(ending);
  guest_.await_startup();
  return downtime.count();
}

std::string Releases::await_ending(const std::string& version) const {
  return guest_.await_message(concat({"^release ", version, " \\(is committed\\|failed\\|was\\)"}));
}

}  // namespace tally::test
