#include <nlohmann/json.hpp>

#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using Json = nlohmann::json;
using Reports = Sandbox;
using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

TEST_F(Reports, ListSaysWhyAnEntryCannotBootAndKeepsTheOthers) {
  add_entry("good", "title Fine\nquiet\n");
  add_entry("lacking", "initrd /gone\n");
  write(esp / "loader/entries/empty.conf", "title Empty\n");
  EXPECT_THAT(ok({"list"}),
              AllOf(HasSubstr("title: Fine (default)"), HasSubstr("cannot boot: has nothing to boot"),
                    HasSubstr("cannot boot: initrd not found: /gone"),
                    HasSubstr("esp/loader/entries/good.conf:3: 'quiet' is ignored")));
  EXPECT_THAT(tallyctl({"list", "--json"}).errors, HasSubstr("empty.conf: has nothing to boot"));
}

TEST_F(Reports, ListGivesBootctlsFields) {
  add_entry("a", "title Debian\nversion 1\n");
  add_entry("b+2-1", "title Debian\nversion 2\ninitrd /linux\noptions quiet\n");
  set(var::kEntrySelected, "a.conf");
  set(var::kEntries, "a.conf");
  const Json list = Json::parse(ok({"list", "--json=short"}));
  EXPECT_EQ(list[0], (Json{{"type", "type1"},
                           {"source", "esp"},
                           {"id", "b.conf"},
                           {"path", esp / "loader/entries/b+2-1.conf"},
                           {"root", esp},
                           {"title", "Debian"},
                           {"showTitle", "Debian (2)"},
                           {"version", "2"},
                           {"options", "quiet"},
                           {"linux", "/linux"},
                           {"initrd", {"/linux"}},
                           {"isReported", false},
                           {"triesLeft", 2},
                           {"triesDone", 1},
                           {"isDefault", true},
                           {"isSelected", false},
                           {"cmdline", "quiet"},
                           {"state", "indeterminate"}}));
  EXPECT_EQ(list[1]["isSelected"], true);
  EXPECT_EQ(list[1]["isReported"], true);
}

TEST_F(Reports, NoEscapeCodeReachesAPipe) {
  add_entry("a\xFF\033[2J", "title \033]0;owned\007\n");
  for (const char* verb : {"list", "status", "explain", "doctor"}) {
    EXPECT_THAT(tallyctl({verb}).output, AllOf(Not(HasSubstr("\033")), Not(testing::IsEmpty()))) << verb;
    EXPECT_TRUE(Json::accept(tallyctl({verb, "--json"}).output)) << verb;
  }
}

TEST_F(Reports, ExplainGivesThePlanAndWhatIsLeftOut) {
  add_entry("a");
  add_entry("z+0-3");
  write(esp / "loader/entries/memtest.conf", "efi /linux\n");
  write(esp / "loader/loader.conf", "default gone\n");
  EXPECT_EQ(ok({"explain"}),
            "The next boot tries, in this order:\n"
            "  1. a.conf (good): fallback: another kernel\n"
            "  2. z.conf (failed): last resort: it has no tries left\n"
            "Left out:\n"
            "     memtest.conf: an EFI program never stands in for a kernel\n"
            "/loader/loader.conf asks for 'gone', which matches no entry\n");
  EXPECT_EQ(Json::parse(ok({"explain", "--json"}))["plan"][1]["reason"], "last-resort");
}

TEST_F(Reports, StatusAfterAFallbackNamesEntryTryAndCause) {
  add_entry("a");
  add_entry("b+0-3");
  add_entry("c+1-2", "initrd /gone\n");
  set(var::kEntrySelected, "a.conf");
  set_bytes(var::kReport,
            "tallyboot-report\t1\nreason\tsame-os\nskipped\tc+1-2.conf\tinitrd not found: /gone\n");
  EXPECT_THAT(ok({}), AllOf(HasSubstr("Booted: a.conf (same-os)"),
                            HasSubstr("b.conf failed on try 3: never reached userspace"),
                            HasSubstr("c.conf failed on try 2: initrd not found: /gone")));
  EXPECT_EQ(Json::parse(ok({"status", "--json"}))["failures"][0]["try"], 2);
  EXPECT_EQ(Json::parse(ok({"history", "--json"})).size(), 5U);
  EXPECT_FALSE(std::filesystem::exists(root / "state"));
}

TEST_F(Reports, ADamagedHistoryIsNamedAndStatusStillWorks) {
  write(root / "state/history.json", "[");
  EXPECT_THAT(refused({"history"}), HasSubstr("history.json: it is damaged"));
  EXPECT_THAT(ok({"status"}), HasSubstr("history.json: it is damaged"));
}

TEST_F(Reports, DoctorFindsEachProblemWithItsFixUntilNoneIsLeft) {
  add_entry("a+3");
  write(root / "etc/health.toml", "dedline = 1\n");
  const Outcome sick = tallyctl({"doctor"});
  EXPECT_EQ(sick.status, 1);
  for (const char* words : {"run 'tallyctl install'", "no good entry to fall back to",
                            "trial-options panic=10", "health.toml:1: unknown key", "add 'watchdog 120'"}) {
    EXPECT_THAT(sick.output, HasSubstr(words));
  }
  ok({"install"});
  ok({"mark", "a", "good"});
  write(root / "etc/health.toml", "");
  write(esp / "loader/entries/6A9857~3.CON", "");
  EXPECT_THAT(ok({"doctor"}),
              AllOf(HasSubstr("left from an interrupted rename"), HasSubstr("No problems found.")));
}

TEST_F(Reports, DoctorPointsOutAnEspThatOtherUsersCanLock) {
  must_run({"chmod", "755", esp});
  EXPECT_THAT(tallyctl({"doctor"}).output, HasSubstr("mount it with umask=0077"));
  must_run({"chmod", "700", esp});
  EXPECT_THAT(tallyctl({"doctor"}).output, testing::Not(HasSubstr("umask")));
}

TEST_F(Reports, WrongUsageExitsWithTwo) {
  for (const Strings& words : {Strings{"frobnicate"},
                               {"bless", "great"},
                               {"mark", "a"},
                               {"arm", "a", "--tries", "0"},
                               {"arm", "a", "--tries", "-1"},
                               {"list", "--json=yaml"},
                               {"list", "extra"},
                               {"arm", "a", "--dry-run"},
                               {"set-timeout", "soon"}}) {
    EXPECT_THAT(refused(words, 2), HasSubstr("--help"));
  }
}

TEST_F(Reports, AMissingEspIsNamed) {
  esp = root / "typo";
  EXPECT_THAT(refused({"list"}), HasSubstr("typo: No such file or directory"));
}

TEST_F(Reports, TheLoginMessageSpeaksOnlyOfAFallbackThatStillHolds) {
  const auto message_after_boot_of = [&](const std::string& id) {
    set(var::kEntrySelected, id);
    set_bytes(var::kReport, concat({"tallyboot-report\t1\nreason\tdefault\nstarted\t", id, "\t",
                                    decimal(crc32("linux /linux\n")), "\n"}));
    return ok({"status", "--motd"});
  };
  add_entry("a");
  EXPECT_EQ(message_after_boot_of("a.conf"), "");
  add_entry("b+0-3");
  EXPECT_THAT(
      message_after_boot_of("a.conf"),
      HasSubstr("tallyboot: fell back to a.conf, because b.conf failed on try 3: never reached userspace\n"));
  add_entry("c");
  EXPECT_EQ(message_after_boot_of("c.conf"), "");
}

}  // namespace
}  // namespace tally::test
