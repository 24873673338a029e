#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using Changes = Sandbox;
using testing::ElementsAre;
using testing::HasSubstr;

TEST_F(Changes, ArmAndMarkSetAnyEntrysState) {
  add_entry("K");
  EXPECT_EQ(ok({"arm", "k"}), "K.conf: on trial, 3 tries left\n");
  EXPECT_THAT(entries(), ElementsAre("K+3-0.conf"));
  ok({"arm", "k.conf", "--tries", "010"});
  EXPECT_THAT(entries(), ElementsAre("K+10-00.conf"));
  ok({"mark", "k", "bad"});
  EXPECT_THAT(entries(), ElementsAre("K+00-00.conf"));
  ok({"mark", "k", "good"});
  ok({"mark", "k", "good"});
  EXPECT_THAT(entries(), ElementsAre("K.conf"));
  EXPECT_THAT(refused({"mark", "typo", "good"}), HasSubstr("no entry is called 'typo'"));
}

TEST_F(Changes, BlessPrintsSystemdsWords) {
  add_entry("k+09-08");
  EXPECT_EQ(ok({"bless"}), "clean\n");
  set(var::kBootCountPath, R"(\LOADER\ENTRIES\K+09-08.conf)");
  EXPECT_EQ(ok({"bless", "status"}), "indeterminate\n");
  ok({"bless", "good"});
  EXPECT_EQ(ok({"bless", "--json=short"}), "{\"status\":\"good\"}\n");
  EXPECT_THAT(entries(), ElementsAre("k.conf"));
}

TEST_F(Changes, BlessFailsWhenItCannotRename) {
  add_entry("k+2-1");
  write(esp / "loader/entries/k.conf/in-the-way", "");
  set(var::kBootCountPath, R"(\loader\entries\k+2-1.conf)");
  EXPECT_THAT(refused({"bless", "good"}), HasSubstr("cannot rename /loader/entries/k+2-1.conf"));
  EXPECT_EQ(ok({"bless"}), "indeterminate\n");
}

TEST_F(Changes, ChoicesGoIntoVariablesAndAnEmptyOneClearsThem) {
  add_entry("a");
  set(var::kEntrySelected, "a.conf");
  ok({"set-default", "a-much-longer-id"});
  ok({"set-default", "@current"});
  EXPECT_EQ(read(file_of(var::kEntryDefault)), std::string("\7\0\0\0", 4) + to_utf16_bytes("a.conf"));
  EXPECT_THAT(tallyctl({"set-oneshot", "typo"}).errors, HasSubstr("matches no entry"));
  EXPECT_EQ(get(var::kEntryOneShot), "typo");
  ok({"set-oneshot", ""});
  ok({"set-oneshot", ""});
  EXPECT_FALSE(std::filesystem::exists(file_of(var::kEntryOneShot)));
  EXPECT_THAT(refused({"set-default", "@oneshot"}), HasSubstr("not set"));
}

TEST_F(Changes, InstallKeepsWhatWasThereAndIsRepeatable) {
  write(esp / "efi/boot/bootx64.efi", "another loader");
  write(esp / "loader/loader.conf", "default mine\n");
  ok({"install"});
  const std::string loader = read(project_path("build/efi/tallybootx64.efi"));
  EXPECT_TRUE(read(esp / "efi/boot/bootx64.efi") == loader);
  EXPECT_TRUE(read(esp / "efi/tallyboot/tallybootx64.efi") == loader);
  EXPECT_EQ(read(esp / "efi/tallyboot/displacedx64.efi"), "another loader");
  EXPECT_EQ(read(esp / "loader/loader.conf"), "default mine\n");
  EXPECT_THAT(read(esp / "loader/tallyboot.conf"),
              HasSubstr("\ntrial-options panic=10 rd.shell=0 rd.emergency=reboot\n"));
  EXPECT_EQ(ok({"install"}), "Nothing to do.\n");
}

TEST_F(Changes, InstallRefusesAFileThatIsNoLoader) {
  EXPECT_THAT(refused({"install", "--loader", esp / "linux"}), HasSubstr("not a tallyboot loader"));
  EXPECT_THAT(names_in(esp), ElementsAre("linux"));
}

}  // namespace
}  // namespace tally::test
