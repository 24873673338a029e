#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/unit/fake_machine.hpp"

namespace tally::test {
namespace {

using testing::ContainsRegex;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

class BootMenu : public testing::Test, public FakeStorage {
 protected:
  BootMenu() {
    esp.add_entry("a", "title Debian\nversion 1\noptions root=x quiet");
    esp.add_entry("b", "title Debian\nversion 2");
    configure("timeout 5");
  }

  void configure(const std::string& text) { esp.put("/loader/loader.conf", text); }
  std::string boot(std::string_view typed = "") {
    terminal.type(typed);
    terminal.screens.clear();
    terminal.waited_milliseconds = 0;
    return machine.boot(*this);
  }

  FakeMachine machine;
  FakeConsole& terminal = machine.terminal;
};

TEST_F(BootMenu, WaitsAsEachTimeoutSays) {
  for (const auto& [timeout, waited] :
       {std::pair("5", 5000U), {"0", 100U}, {"menu-hidden", 100U}, {"menu-disabled", 0U}}) {
    configure(concat({"timeout ", timeout}));
    EXPECT_EQ(boot(), "b.conf");
    EXPECT_EQ(terminal.waited_milliseconds, waited) << timeout;
  }
  configure("timeout menu-force");
  EXPECT_EQ(boot(), "the menu");
  EXPECT_EQ(esp.faults.writes() + variables.faults.writes(), 0U);
}

TEST_F(BootMenu, TheWaitForAHeldKeyOverlapsTheLoading) {
  configure("");
  for (const auto& [loading, waited] : {std::pair(30U, 70U), {5000U, 50U}}) {
    machine.loading_milliseconds = loading;
    EXPECT_EQ(boot(), "b.conf");
    EXPECT_EQ(terminal.waited_milliseconds, waited);
  }
}

TEST_F(BootMenu, VariablesOutrankTheFileAndTheOneShotHoldsOnce) {
  variables.put_text(var::kTimeout, "2");
  variables.put_text(var::kTimeoutOneShot, "0");
  EXPECT_EQ(boot(), "the menu");
  EXPECT_EQ(boot(), "b.conf");
  EXPECT_EQ(terminal.waited_milliseconds, 2000U);
}

TEST_F(BootMenu, AStrayKeyDoesNotHoldTheMachineForEver) {
  EXPECT_EQ(boot("x"), "b.conf");
  EXPECT_EQ(terminal.waited_milliseconds, 300'000U);
  EXPECT_EQ(boot("tt" + std::string(2000, 'x')), "b.conf");
  EXPECT_THAT(terminal.keys, Not(testing::IsEmpty()));
  EXPECT_EQ(variables.faults.writes(), 0U);

  terminal.keys.clear();
  configure("auto-poweroff yes");
  EXPECT_EQ(boot("3"), "b.conf");
  EXPECT_EQ(boot("9"), "b.conf");
}

TEST_F(BootMenu, WhileHiddenAKeyOpensItOrBootsAtOnce) {
  configure("");
  machine.has_windows = true;
  EXPECT_EQ(boot(" j\r"), "a.conf");
  EXPECT_EQ(boot("2"), "a.conf");
  EXPECT_EQ(boot("w"), "auto-windows");
}

TEST_F(BootMenu, ShowsEachStateAndWhyItFallsBack) {
  esp.add_entry("c+0-3", "title New\033[2J");
  esp.add_entry("~0+2-1", "initrd /gone");
  esp.add_entry("~1+2-1");
  boot();
  const std::string screen = terminal.screens.front();
  for (const char* line :
       {R"(► Debian \(2\) +good)", "1.conf +on trial, 2 tries left", "0.conf +cannot start",
        R"(New\?\[2J +failed)", "Falling back: c.conf has used up its tries", "Booting in 5 s"}) {
    EXPECT_THAT(screen, ContainsRegex(line));
  }
}

TEST_F(BootMenu, ScrollsThroughManyEntries) {
  for (size_t i = 10; i < 60; ++i) esp.add_entry("k" + decimal(i));
  terminal.keys = {Key::End, Key::PageUp, Key::Up, Key::Enter};
  EXPECT_EQ(boot(), "k24.conf");
  EXPECT_THAT(terminal.screens.front(), Not(HasSubstr("k24.conf")));
  EXPECT_THAT(terminal.screens.back(), ContainsRegex("k24.conf +good"));
}

TEST_F(BootMenu, APickIsCountedEvenIfItIsBad) {
  esp.add_entry("c+0-3");
  EXPECT_EQ(boot("3\r"), "c.conf");
  EXPECT_THAT(esp.entries(), ElementsAre("a.conf", "b.conf", "c+0-4.conf"));
}

TEST_F(BootMenu, ComesBackWithTheCauseWhenAPickFailsAndThenGoesOn) {
  esp.add_entry("~0", "initrd /gone");
  EXPECT_EQ(boot("3\r"), "b.conf");
  EXPECT_THAT(terminal.screens.back(), HasSubstr("0.conf: initrd not found: /gone"));
}

TEST_F(BootMenu, EditsTheOptionsForOneBoot) {
  terminal.type("je\x17single\x01");
  terminal.keys.push_back(Key::Delete);
  EXPECT_EQ(boot("R\r"), "a.conf");
  EXPECT_EQ(machine.options, "Root=x single");
  boot("jexyz\x03\r");
  EXPECT_EQ(machine.options, "root=x quiet");
  configure("timeout 5\neditor no");
  boot("je\r");
  EXPECT_THAT(terminal.screens.back(), HasSubstr("turned the editor off"));
}

TEST_F(BootMenu, StoresEachSettingOnceWhenItCloses) {
  EXPECT_EQ(boot("jdDddttttTt\r"), "a.conf");
  EXPECT_THAT(variables.get_text(var::kEntryPreferred), std::nullopt);
  EXPECT_EQ(variables.get_text(var::kTimeout), "1");
  EXPECT_EQ(variables.faults.writes(), 1U);
  boot("jD\r");
  EXPECT_EQ(boot(), "a.conf");
}

TEST_F(BootMenu, SavedRemembersAPick) {
  configure("timeout 5\ndefault @saved");
  boot("j\r");
  EXPECT_EQ(boot(), "a.conf");
}

TEST_F(BootMenu, LeavesByItsOwnKeys) {
  EXPECT_EQ(boot("O"), "power-off");
  EXPECT_EQ(boot("Q"), "nothing");
  boot("B");
  EXPECT_EQ(machine.resets, 1U);
  boot("f\r");
  EXPECT_THAT(terminal.screens.back(), HasSubstr("cannot be asked"));
}

TEST_F(BootMenu, SaysWhyTheSetupDidNotOpenAndBootsOn) {
  machine.has_setup = true;
  variables.faults.fail_only(1);
  EXPECT_EQ(boot("f\r"), "b.conf");
  EXPECT_EQ(machine.resets, 0U);
  EXPECT_THAT(machine.console, HasSubstr("cannot do what the key asks: "));
}

TEST_F(BootMenu, AnAutomaticEntryBootsOnlyWhenItIsAskedFor) {
  machine.has_windows = true;
  configure("default auto-windows");
  EXPECT_EQ(boot(), "auto-windows");
  configure("default auto-windows\nauto-entries no");
  EXPECT_EQ(boot(), "b.conf");
  configure("default *");
  esp.put("/loader/entries/a.conf", "linux /gone");
  esp.put("/loader/entries/b.conf", "linux /gone");
  EXPECT_EQ(boot(), "nothing");
}

}  // namespace
}  // namespace tally::test
