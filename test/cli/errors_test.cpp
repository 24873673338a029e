// With --json, a failure has a code that programs can rely on.
#include <nlohmann/json.hpp>

#include "test/sandbox/sandbox.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

// Returns the code, and checks that the message is the one on standard error.
std::string code_in(const Outcome& outcome) {
  const auto error = nlohmann::json::parse(outcome.output).at("error");
  EXPECT_THAT(outcome.errors, HasSubstr(error.at("message").get<std::string>()));
  EXPECT_EQ(outcome.status, error.at("code") == "usage" ? 2 : 1);
  return error.at("code");
}

class ErrorCodes : public UpdateSandbox {
 protected:
  std::string code_of(Strings words) const {
    words.emplace_back("--json");
    return code_in(tallyupdate(words));
  }
};

TEST_F(ErrorCodes, OfARefusedBundle) {
  EXPECT_EQ(code_of({"install", workspace / "gone"}), "not-found");
  EXPECT_EQ(code_of({"install", firmware_bundle("1", "one", "requires = ['time-travel']\n")}),
            "missing-feature");
  EXPECT_EQ(
      code_of({"install", bundle("2", "[[component]]\nname = 'm'\nkind = 'module'\nmodule = 'gone'\n")}),
      "does-not-fit");
  const Path sick = firmware_bundle("3", "sick");
  refused({"install", sick});
  EXPECT_EQ(code_of({"install", sick}), "failed-before");

  const Path good = firmware_bundle("4", "four");
  configure("epoch = 1\n");
  EXPECT_EQ(code_of({"install", good}), "epoch-too-low");
  write(device / "etc/tallyboot/update.toml", "compatible = 'toaster'\n");
  EXPECT_EQ(code_of({"install", good}), "incompatible");
  configure("");
  write(good / names_in(good).front(), "noise");
  EXPECT_EQ(code_of({"install", good}), "bad-bundle");
  write(good / "manifest", read(good / "manifest") + " ");
  EXPECT_EQ(code_of({"install", good}), "untrusted");
}

TEST_F(ErrorCodes, OfARefusedRequest) {
  EXPECT_EQ(code_of({"install"}), "usage");
  EXPECT_EQ(code_of({"apply"}), "wrong-phase");
  EXPECT_EQ(code_of({"rollback"}), "no-earlier-release");
  Strings while_held = command({"resume", "--json=short"});
  while_held.insert(while_held.begin(), {"flock", state / "update/lock"});
  EXPECT_EQ(code_in(run(while_held)), "busy");
  write(state / "update/journal", "noise");
  EXPECT_EQ(code_of({"status"}), "damaged-journal");
  configure("keep = 0\n");
  EXPECT_EQ(code_of({"status"}), "bad-configuration");
}

TEST_F(ErrorCodes, AreAllInTheManual) {
  const std::string manual = read(project_path("docs/errors.md"));
  const Strings words =
      lines_of(must_run({"sed", "-n", R"sed(s/.*case ErrorCode::.*return "\(.*\)";/\1/p)sed",
                         project_path("userspace/base/error.cpp")}));
  EXPECT_GT(words.size(), 20U);
  for (const std::string& word : words) EXPECT_THAT(manual, HasSubstr("| `" + word + "` |"));
}

TEST_F(Sandbox, TallyctlsErrorsHaveCodes) {
  EXPECT_EQ(code_in(tallyctl({"--json", "mark", "gone", "good"})), "no-such-entry");
  EXPECT_EQ(code_in(tallyctl({"--json", "bless", "good"})), "not-a-trial");
  std::filesystem::remove_all(esp);
  EXPECT_EQ(code_in(tallyctl({"--json", "list"})), "no-esp");
  EXPECT_EQ(tallyctl({"list"}).output, "");
}

}  // namespace
}  // namespace tally::test
