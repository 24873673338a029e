#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

class Health : public Sandbox {
 protected:
  void configure(const std::string& script, const std::string& deadline = "0",
                 const std::string& timeout = "60") {
    write(root / "check", "cd " + root.path().string() + "\n" + script);
    write(root / "etc/health.toml",
          concat({"no_failed_units = false\nstable_for = 0\ngreenboot_dirs = []\ndeadline = \"", deadline,
                  "\"\n[[check]]\nname = \"api\"\ncommand = [\"sh\", \"", (root / "check").string(),
                  "\"]\ntimeout = \"", timeout, "\"\n"}));
  }
};

TEST_F(Health, NeedsNoSystemdWithoutUnitChecks) {
  configure("true");
  EXPECT_EQ(ok({"health"}), "ok       check 'api' passed\nThe system is healthy.\n");
}

TEST_F(Health, AFailingCheckGivesItsLastWords) {
  configure("yes | head -c 999999; echo; echo refused >&2; exit 7");
  const Outcome outcome = tallyctl({"health", "--json=short"});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_EQ(outcome.output, R"({"healthy":false,"checks":[{"name":"api","result":"failed",)"
                            R"("detail":"check 'api' exited with 7: refused"}]})"
                            "\n");
}

TEST_F(Health, RetriesUnlessToldToLookOnce) {
  configure("echo >>runs; [ $(wc -l <runs) = 3 ]", "365d");
  EXPECT_EQ(tallyctl({"health", "--once"}).status, 1);
  ok({"health"});
}

TEST_F(Health, ATimeLimitKillsTheWholeProcessGroup) {
  configure("exec 9>lock; flock 9; sleep 1000 & wait", "0", "1s");
  EXPECT_THAT(tallyctl({"health"}).output, HasSubstr("check 'api' timed out after 1 s"));
  // The grandchild would still hold the lock.
  EXPECT_EQ(run({"flock", "-w", "30", root / "lock", "true"}).status, 0);
}

TEST_F(Health, ABadValueIsNamedWithItsLine) {
  configure("true", "whenever");
  EXPECT_THAT(refused({"health"}), HasSubstr("etc/health.toml:4: 'deadline' needs a time"));
}

TEST_F(Health, UnitChecksWithoutSystemdAreAnError) {
  EXPECT_THAT(refused({"health"}), HasSubstr("cannot reach systemd"));
}

}  // namespace
}  // namespace tally::test
