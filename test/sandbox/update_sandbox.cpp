#include "test/sandbox/update_sandbox.hpp"

#include <random>

namespace tally::test {

UpdateSandbox::UpdateSandbox() {
  const std::string target = (workspace / "firmware").string();
  write(target, "none");
  write(device / "etc/tallyboot/health.toml",
        concat({"deadline = 0\nstable_for = 0\ngreenboot_dirs = []\n[[check]]\nname = 'firmware'\n",
                "command = ['sh', '-c', 'test \"$(head -c 4 ", target, ")\" != sick']\n"}));
  add_module("copy", concat({"target=", target, "\necho $1 >>", calls.string(), R"sh(
case $1 in
  SupportsRollback) echo Yes ;;
  ArtifactInstall) cp $target tmp/old && cp files/firmware $target && test "$(head -c 6 $target)" != broken ;;
  ArtifactRollback) cp tmp/old $target ;;
esac)sh"}));
  configure("");
  ok({"keygen", key});
  write(device / "etc/tallyboot/keys/key.pem", read(workspace / "key.pub.pem"));
}

void UpdateSandbox::configure(const std::string& lines) const {
  write(device / "etc/tallyboot/update.toml", "compatible = 'gateway'\nmodules_dir = '/modules'\n" + lines);
}

void UpdateSandbox::add_module(const std::string& name, const std::string& script) const {
  write(device / "modules" / name, "#!/bin/sh\n" + script + "\n");
  std::filesystem::permissions(device / "modules" / name, std::filesystem::perms::owner_all);
}

Path UpdateSandbox::bundle(const std::string& version, const std::string& lines) const {
  Path output = workspace / ("bundle-" + version);
  write(sources / "release.toml", concat({"version = '", version, "'\ncompatible = 'gateway'\n", lines}));
  ok({"bundle", sources / "release.toml", "--key", key, "--output", output});
  return output;
}

Path UpdateSandbox::firmware_bundle(const std::string& version, const std::string& contents,
                                    const std::string& lines) const {
  write(sources / "firmware", contents);
  return bundle(
      version,
      lines + "[[component]]\nname = 'mcu'\nkind = 'module'\nmodule = 'copy'\nfiles = ['firmware']\n");
}

Strings UpdateSandbox::command(const Strings& words) const {
  Strings all{"env", "no_proxy=*", program, "--root", device};
  all.insert(all.end(), words.begin(), words.end());
  return all;
}

std::string UpdateSandbox::ok(const Strings& words) const {
  const Outcome outcome = tallyupdate(words);
  EXPECT_EQ(outcome.status, 0) << outcome.output << outcome.errors;
  return outcome.output;
}

std::string UpdateSandbox::refused(const Strings& words, int status) const {
  const Outcome outcome = tallyupdate(words);
  EXPECT_EQ(outcome.status, status) << outcome.output << outcome.errors;
  EXPECT_THAT(outcome.errors, testing::Not(testing::ContainsRegex("Sanitizer|runtime error")));
  return outcome.output + outcome.errors;
}

std::string UpdateSandbox::firmware() const {
  return read(workspace / "firmware");
}

std::string noise(size_t bytes, unsigned seed) {
  std::mt19937 source(seed);
  std::string text(bytes, '\0');
  for (char& byte : text) byte = static_cast<char>(source());
  return text;
}

}  // namespace tally::test
