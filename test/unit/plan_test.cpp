#include "shared/plan.hpp"

#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/unit/fakes.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;

class Plan : public testing::Test, protected FakeStorage {
 protected:
  void add(const Strings& names) {
    for (const std::string& name : names) esp.add_entry(name);
  }
  void add_program(const std::string& name) {
    esp.put("/loader/entries/" + name + ".conf", "efi /program\n");
  }
  void configure(const std::string& text) { esp.put("/loader/loader.conf", text); }

  Strings plan() {
    const Catalog found = catalog();
    Strings steps;
    for (const Candidate& step : make_plan(found, read_boot_preferences(found.config, variables))) {
      steps.push_back(concat({found.entries[step.entry].file.name.stem, " ", reason_name(step.reason)}));
    }
    return steps;
  }
};

TEST_F(Plan, IsEmptyWithoutEntries) {
  EXPECT_THAT(plan(), ElementsAre());
}

TEST_F(Plan, OneShotThenPreferredThenDefaultEachVariableFirst) {
  add({"a", "b", "c", "d", "e", "f"});
  configure("default e\npreferred c\n");
  variables.put_text(var::kEntryOneShot, "a");
  variables.put_text(var::kEntryPreferred, "b");
  variables.put_text(var::kEntryDefault, "d");
  EXPECT_THAT(plan(), ElementsAre("a one-shot", "b preferred", "c preferred", "d default", "e default",
                                  "f other-kernel"));
}

TEST_F(Plan, APatternMatchesWithOrWithoutSuffixOrCounterInAnyCase) {
  add({"Arch-6.1+2-1", "z"});
  for (const std::string pattern : {"arch-6.1", "ARCH-6.1.conf", "arch*", "Arch-6.1+2-1.conf"}) {
    configure("default " + pattern);
    EXPECT_EQ(plan().front(), "Arch-6.1 default") << pattern;
  }
}

TEST_F(Plan, ADefaultNeverPicksABadEntryOverAGoodOne) {
  add({"a", "b+0-3"});
  configure("default b.conf");
  EXPECT_THAT(plan(), ElementsAre("a other-kernel", "b last-resort"));
}

TEST_F(Plan, AGlobTakesItsFirstMatchThatIsNotBad) {
  add({"os-1", "os-2+0-3", "z"});
  configure("default os-*");
  EXPECT_THAT(plan(), ElementsAre("os-1 default", "z other-kernel", "os-2 last-resort"));
}

TEST_F(Plan, ADefaultThatMatchesNothingLeavesTheOrder) {
  add({"a", "b"});
  configure("default gone");
  EXPECT_THAT(plan(), ElementsAre("b top-of-order", "a other-kernel"));
}

TEST_F(Plan, AOneShotMayBeBad) {
  add({"a", "b+0-3"});
  variables.put_text(var::kEntryOneShot, "b.conf");
  EXPECT_THAT(plan(), ElementsAre("b one-shot", "a other-kernel"));
}

TEST_F(Plan, TheSameSystemComesBeforeOthers) {
  esp.add_entry("z+0-3", "machine-id 1");
  esp.add_entry("y", "machine-id 2");
  esp.add_entry("x", "machine-id 1");
  EXPECT_THAT(plan(), ElementsAre("x same-os", "y other-kernel", "z last-resort"));
}

TEST_F(Plan, AProgramNeverStandsInForAKernel) {
  add({"z+0-3"});
  add_program("memtest");
  EXPECT_THAT(plan(), ElementsAre("z last-resort"));
}

TEST_F(Plan, AProgramIsNotOnTopOnlyBecauseAnEntryWasLost) {
  add({"a"});
  add_program("memtest");
  EXPECT_EQ(plan().front(), "memtest top-of-order");
  configure("default gone");
  EXPECT_THAT(plan(), ElementsAre("a top-of-order"));
  configure("");
  esp.put("/loader/entries/z+3.conf", "");
  EXPECT_THAT(plan(), ElementsAre("a top-of-order"));
}

TEST_F(Plan, AProgramStandsInForAProgram) {
  add_program("z+0-3");
  add_program("y");
  EXPECT_THAT(plan(), ElementsAre("y other-program", "z last-resort"));
}

TEST_F(Plan, BadEntriesGoByFewestTriesDone) {
  add({"a+0-3", "b+0-5", "c+0-4"});
  EXPECT_THAT(plan(), ElementsAre("a last-resort", "c last-resort", "b last-resort"));
}

}  // namespace
}  // namespace tally::test
