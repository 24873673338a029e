#include <gmock/gmock.h>

#include "efi/sha256.hpp"
#include "shared/text.hpp"
#include "shared/titles.hpp"
#include "test/harness/pe_file.hpp"
#include "test/unit/fake_machine.hpp"
#include "userspace/esp/entries/bless.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

std::string image_with(Sections more) {
  more.insert(more.begin(), {{".osrel", "ID=debian\nPRETTY_NAME=\"Debian \\\"13\\\"\"\nVERSION_ID=13\n"},
                             {".cmdline", "root=x\n"},
                             {".linux", std::string(kMaxSettingsBytes, 'k')}});
  return with_sections(empty_program(), more);
}

class Uki : public testing::Test, public FakeStorage {
 protected:
  Uki() { esp.put("/loader/tallyboot.conf", "trial-options panic=10\n"); }

  Strings images() {
    Strings names;
    for (const DirectoryItem& item : std::vector(*esp.list("/EFI/Linux"))) names.push_back(item.name);
    return names;
  }

  const Sections profiles{{".profile", "ID=main"},
                          {".profile", "ID=reset\nTITLE=Factory reset"},
                          {".cmdline", "wipe"},
                          {".profile", "#"}};
  FakeMachine machine;
};

TEST_F(Uki, DescribesItselfOnceForEachProfile) {
  esp.put("/EFI/Linux/os+3.efi", image_with(profiles));
  const Catalog found = catalog();
  EXPECT_THAT(shown_titles(found.entries),
              ElementsAre(R"(Debian "13")", R"(Debian "13" (Factory reset))", R"(Debian "13" (Profile #3))"));
  EXPECT_EQ(found.entries[0].version + found.entries[0].sort_key, "13debian");
  EXPECT_EQ(found.entries[1].id + " " + found.entries[2].id, "os.efi@reset os.efi@2");
}

TEST_F(Uki, KeepsItsOwnOptionsOnTrialHoweverItIsNamed) {
  esp.add_entry("~");
  esp.put("/image", image_with({}));
  esp.put("/EFI/Linux/os+1.efi", image_with({}));
  esp.put("/loader/entries/b+1.conf", "uki /image");
  esp.put("/loader/entries/a+1.conf", "linux /image");
  for (const char* id : {"os.efi", "b.conf", "a.conf"}) {
    EXPECT_EQ(machine.boot(*this), id);
    EXPECT_EQ(machine.options, "root=x panic=10");
  }
  EXPECT_THAT(images(), ElementsAre("os+0-1.efi"));
}

TEST_F(Uki, AFurtherProfileSharesTheCounterAndIsNeverAFallback) {
  esp.add_entry("a");
  esp.put("/EFI/Linux/os+2.efi", image_with(profiles));
  variables.put_text(var::kEntryOneShot, "os.efi@reset");
  EXPECT_EQ(machine.boot(*this), "os.efi@reset");
  EXPECT_EQ(machine.options, "@1 wipe panic=10");
  EXPECT_EQ(read_report(variables)->fallback, "a.conf");
  EXPECT_EQ(machine.boot(*this), "os.efi");
  EXPECT_EQ(machine.boot(*this), "a.conf");
}

TEST_F(Uki, TheOnlyOneIsNeverRenamedInPlace) {
  esp.put("/EFI/Linux/os+2.efi", image_with({}));
  EXPECT_EQ(machine.boot(*this), "os.efi");
  EXPECT_THAT(images(), ElementsAre("os+2.efi"));
  esp.faults.fail_from(2);
  bless(volumes(), variables, EntryState::Good);
  EXPECT_EQ(machine.boot(*this), "os.efi");
  EXPECT_EQ(machine.options, "");
}

TEST_F(Uki, TheOnlyOneIsBlessedThroughACopy) {
  esp.put("/EFI/Linux/os+1-1.efi", image_with({}));
  variables.put_text(var::kBootCountPath, R"(\EFI\Linux\os+1-1.efi)");
  bless(volumes(), variables, EntryState::Good);
  EXPECT_THAT(images(), ElementsAre("os.efi"));
  EXPECT_EQ(machine.boot(*this), "os.efi");
}

TEST_F(Uki, OtherFilesAreRejectedWithACause) {
  const std::string whole = image_with({});
  for (const auto& [bytes, words] : std::vector<std::pair<std::string, std::string>>{
           {"", "not an EFI program"},
           {whole.substr(0, 200), "truncated"},
           {empty_program(), "no .linux section"},
           {whole.substr(0, 68) + "\x64\xAA" + whole.substr(70), "another architecture"}}) {
    esp.put("/EFI/Linux/x.efi", bytes);
    EXPECT_THAT(catalog().rejected.at(0).cause, HasSubstr(words));
  }
}

TEST_F(Uki, AKeyThatWeCannotHonourIsNamed) {
  esp.put("/loader/entries/a.conf",
          "uki /image\nextra /a.cred\ninitrd /i\ndevicetree-overlay /o\nuki-url http://x/\n");
  Strings lines;
  for (const Problem& problem : catalog().esp_problems) lines.push_back(problem.text());
  EXPECT_THAT(lines, ElementsAre(HasSubstr(":5: 'uki-url'"), HasSubstr(":3: 'initrd'")));
}

TEST(Sha256, AgreesWithCoreutilsAroundEveryBlockEdge) {
  const Workspace scratch;
  for (const size_t size : {0U, 3U, 55U, 56U, 63U, 64U, 65U, 1000U}) {
    const std::string bytes(size, '\xA7');
    write(scratch / "file", bytes);
    std::string digest;
    for (const char byte : sha256(bytes)) digest += hexadecimal(static_cast<uint8_t>(byte), 2);
    EXPECT_EQ(lower_case(digest), must_run({"sha256sum", scratch / "file"}).substr(0, 64));
  }
}

}  // namespace
}  // namespace tally::test
