// Input past a limit is refused without being read. The sanitizers cannot run under a memory cap, so these
// use the programs that are shipped.
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class Limits : public UpdateSandbox {
 protected:
  // With that file at a terabyte, and with 128 MiB of address space and five seconds of processor time.
  void expect_refusal(const Path& file, const std::string& name, const Strings& words) const {
    write(file, "");
    std::filesystem::resize_file(file, uint64_t{1} << 40);
    Strings capped{"prlimit", "--as=134217728", "--cpu=5", project_path("build/bin") / name, "--root",
                   device};
    capped.insert(capped.end(), words.begin(), words.end());
    const Outcome outcome = run(capped);
    EXPECT_LE(outcome.status, 1) << file;
    EXPECT_THAT(outcome.output + outcome.errors,
                AllOf(HasSubstr(file.filename().string()), HasSubstr("is larger than")));
    std::filesystem::remove(file);
  }
};

TEST_F(Limits, TallyctlNamesEachFileThatIsTooLarge) {
  for (const char* name : {"entries/a.conf", "loader.conf", "tallyboot.conf"})
    expect_refusal(device / "efi/loader" / name, "tallyctl", {"list"});
  expect_refusal(state / "history.json", "tallyctl", {"history"});
  expect_refusal(device / "etc/tallyboot/health.toml", "tallyctl", {"health", "--once"});
}

TEST_F(Limits, TallyupdateNamesEachFileThatIsTooLarge) {
  for (const Path& file : {sources / "manifest", state / "update/journal",
                           device / "etc/tallyboot/keys/other.pem", device / "etc/tallyboot/update.toml"})
    expect_refusal(file, "tallyupdate", {"install", sources});
  expect_refusal(sources / "release.toml", "tallyupdate",
                 {"bundle", sources / "release.toml", "--key", key, "--output", workspace / "out"});
}

}  // namespace
}  // namespace tally::test
