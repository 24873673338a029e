#include "test/unit/install_fixture.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class Install : public InstallFixture {
 protected:
  Install() {
    write(esp / "EFI/BOOT/BOOTX64.EFI", "the old loader");
    write(esp / "EFI/other/first.efi", "another loader");
    options.publish({{"other", "/EFI/other/first.efi", ""}}, BootOptions::Place::First);
    power_on();
  }

  void take_over(const std::string& version = "1.0.0") {
    install(release(version));
    EXPECT_EQ(boot(), "trialx64.efi");
  }
};

TEST_F(Install, TakesOverOnlyAfterABootThroughItAndRemovesItselfWithoutTrace) {
  install(release("1.0.0"));
  EXPECT_THAT(boot_order(), ElementsAre("first.efi", "trialx64.efi"));
  EXPECT_EQ(read(esp / "EFI/BOOT/BOOTX64.EFI"), "the old loader");
  EXPECT_THAT(problems(), IsEmpty());
  const size_t writes = variables.faults.writes();
  EXPECT_THAT(install(release("1.0.0")).written, IsEmpty());
  EXPECT_EQ(variables.faults.writes(), writes);

  EXPECT_EQ(boot(), "trialx64.efi");
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "displacedx64.efi", "first.efi"));
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 1.0.0");
  EXPECT_THAT(problems(), IsEmpty());

  EXPECT_THAT(remove().notes, Contains("'other' boots next."));
  EXPECT_THAT(boot_order(), ElementsAre("first.efi"));
  EXPECT_EQ(read(esp / "EFI/BOOT/BOOTX64.EFI"), "the old loader");
  EXPECT_THAT(names_in(esp / "EFI"), ElementsAre("BOOT", "other"));
}

TEST_F(Install, OnceItHasTakenOverABootWritesNothing) {
  install_grub();
  take_over();
  const size_t writes = variables.faults.writes();
  EXPECT_EQ(power_on(), "tallybootx64.efi");
  for (const Changes& changes : {maintain(Installer::BootState::WentWell), maintain(),
                                 install(release("1.0.0")), update(release("1.0.0"))})
    EXPECT_THAT(changes.written, IsEmpty());
  EXPECT_EQ(variables.faults.writes(), writes);
}

TEST_F(Install, IsNeverTriedWhileNoEntryCanBoot) {
  std::filesystem::remove(esp / "linux");
  EXPECT_THAT(install(release("1.0.0")).notes, Contains(HasSubstr("no entry can boot")));
  EXPECT_EQ(boot(), "first.efi");
  EXPECT_THAT(problems(), ElementsAre(HasSubstr("no entry can boot")));
  write(esp / "linux", "");
  maintain();
  EXPECT_EQ(boot(), "trialx64.efi");
}

TEST_F(Install, AnUpdateKeepsTheLastLoaderThatBooted) {
  take_over();
  update(release("2.0.0"));
  update(release("3.0.0"));
  EXPECT_EQ(version_at(kLoaderPath) + version_at(kRemovableLoaderPath), "tallyboot 1.0.0tallyboot 1.0.0");
  EXPECT_EQ(boot(), "trialx64.efi");
  EXPECT_EQ(version_at(kPreviousLoaderPath), "tallyboot 1.0.0");
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 3.0.0");
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "previousx64.efi", "first.efi"));
  EXPECT_THAT(update(release("2.0.0")).notes, ElementsAre(HasSubstr("newer")));
  EXPECT_EQ(version_at(kLoaderPath), "tallyboot 3.0.0");
}

TEST_F(Install, ANewLoaderThatFailsCostsOneBootAndOnlyInstallTriesItAgain) {
  take_over();
  update(release("2.0.0"));
  EXPECT_EQ(power_on(), "trialx64.efi");
  EXPECT_EQ(power_on(), "tallybootx64.efi");
  EXPECT_THAT(problems(), ElementsAre(HasSubstr("tallyboot 2.0.0 failed its trial")));
  maintain(Installer::BootState::WentWell);
  EXPECT_THAT(update(release("2.0.0")).notes, ElementsAre(HasSubstr("failed its trial")));
  EXPECT_EQ(boot(), "tallybootx64.efi");
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "displacedx64.efi", "first.efi"));
  EXPECT_EQ(version_at(kLoaderPath), "tallyboot 1.0.0");
  take_over("2.0.0");
  EXPECT_THAT(problems(), IsEmpty());
}

TEST_F(Install, ALoaderThatReturnsToTheFirmwareGetsNoCreditForTheBoot) {
  install(release("1.0.0"));
  EXPECT_EQ(power_on(), "trialx64.efi");
  variables.put(var::kBootCurrent, number_bytes(options.find("other").value()));
  maintain(Installer::BootState::WentWell);
  EXPECT_THAT(boot_order(), ElementsAre("first.efi"));
  EXPECT_THAT(problems(), ElementsAre(HasSubstr("failed its trial")));
}

TEST_F(Install, ALoaderThatArrivesDuringAnothersTrialGetsItsOwn) {
  take_over();
  update(release("2.0.0"));
  power_on();
  update(release("3.0.0"));
  maintain(Installer::BootState::WentWell);
  EXPECT_EQ(version_at(kLoaderPath), "tallyboot 1.0.0");
  boot();
  EXPECT_EQ(version_at(kLoaderPath), "tallyboot 3.0.0");
}

TEST_F(Install, AnotherProgramsBootNextComesFirstAndIsNoFailure) {
  take_over();
  for (const bool is_earlier : {true, false}) {
    const std::string version = is_earlier ? "2.0.0" : "3.0.0";
    if (!is_earlier) update(release(version));
    variables.put(var::kBootNext, number_bytes(options.find("other").value()));
    is_earlier ? update(release(version)) : maintain();
    EXPECT_EQ(boot(), "first.efi");
    EXPECT_EQ(boot(), "trialx64.efi");
    EXPECT_EQ(version_at(kLoaderPath), "tallyboot " + version);
  }
}

TEST_F(Install, AnUpdateRespectsTheUsersOrderAndInstallsNothingNew) {
  EXPECT_THAT(update(release("1.0.0")).written, IsEmpty());
  take_over();
  options.publish({{"other", "/EFI/other/first.efi", ""}}, BootOptions::Place::First);
  update(release("2.0.0"));
  boot();
  EXPECT_THAT(boot_order(), ElementsAre("first.efi", "tallybootx64.efi", "previousx64.efi"));
}

TEST_F(Install, GoesAheadOfGrubAgainAndNamesItOnRemoval) {
  install_grub();
  take_over();
  install_grub();
  EXPECT_THAT(problems(), ElementsAre("GRUB comes before tallyboot in the firmware's BootOrder"));
  maintain();
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "displacedx64.efi", "shimx64.efi", "first.efi"));
  EXPECT_THAT(problems(), IsEmpty());
  EXPECT_THAT(remove().notes,
              testing::AllOf(Contains("GRUB boots next."), testing::Not(Contains(HasSubstr("no other")))));
}

TEST_F(Install, AVariableThatFailsAtAnyStepLeavesALoaderInChargeAndCanBeRepeated) {
  for (size_t nth = 1;; ++nth) {
    variables.faults.fail_only(nth);
    bool has_failed = false;
    try {
      take_over();
    } catch (const VariableRefused&) {
      has_failed = true;
    }
    variables.faults.heal();
    EXPECT_THAT(boot_order().front(), testing::AnyOf("first.efi", "tallybootx64.efi")) << nth;
    install(release("1.0.0"));
    boot();
    EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "displacedx64.efi", "first.efi")) << nth;
    remove();
    if (has_failed) continue;
    EXPECT_GT(nth, 6U);
    break;
  }
}

TEST_F(Install, WithoutVariablesItTakesOverAtOnceAndSaysWhatIsNotCovered) {
  has_variables = false;
  EXPECT_THAT(install(release("1.0.0")).notes, Contains(HasSubstr("without a trial")));
  variables.put_text(var::kInfo, "tallyboot 1.0.0");
  update(release("2.0.0"));
  update(release("3.0.0"));
  EXPECT_EQ(version_at(kPreviousLoaderPath) + version_at(kRemovableLoaderPath),
            "tallyboot 1.0.0tallyboot 3.0.0");
}

TEST_F(Install, AnUpdateGivesDracutItsOptionsUnlessTheFileWasEdited) {
  take_over();
  std::string released = read(esp / "loader/tallyboot.conf");
  released.erase(released.find(" rd.shell"), std::string(" rd.shell=0 rd.emergency=reboot").size());
  for (const std::string edit : {"", "watchdog 60\n"}) {
    write(esp / "loader/tallyboot.conf", released + edit);
    update(release("1.0.0"));
    EXPECT_EQ(contains(read(esp / "loader/tallyboot.conf"), "rd.shell=0"), edit.empty());
  }
}

TEST_F(Install, ALoaderThatHasFailedDoesNotTakeOverFromARescueSystem) {
  take_over();
  update(release("2.0.0"));
  power_on();
  boot();
  has_variables = false;
  EXPECT_THAT(update(release("2.0.0")).written, IsEmpty());
  EXPECT_THAT(update(release("3.0.0")).warnings, ElementsAre(HasSubstr("without a trial")));
}

TEST_F(Install, AfterItsDirectoryWasDeletedItIsTriedAsAtFirst) {
  take_over();
  remove_all(esp / "EFI/tallyboot");
  install(release("2.0.0"));
  EXPECT_THAT(boot_order(), testing::Not(Contains("tallybootx64.efi")));
  EXPECT_EQ(boot(), "trialx64.efi");
  EXPECT_EQ(boot(), "tallybootx64.efi");
}

TEST_F(Install, AShimThatLeadsToNoLoaderIsNoSuccessor) {
  const auto successor = [&] {
    std::string name;
    run([&](Installer& installer) { name = installer.successor().value_or("none"); });
    return name;
  };
  options.withdraw("other");
  install_grub();
  copy_file(esp / "EFI/debian/shimx64.efi", esp / "EFI/BOOT/BOOTX64.EFI",
            std::filesystem::copy_options::overwrite_existing);
  write(esp / "EFI/BOOT/fbx64.efi", "fallback");
  take_over();
  EXPECT_EQ(successor(), "GRUB");
  options.withdraw("debian");
  EXPECT_EQ(successor(), "none");
  write(esp / "EFI/debian/BOOTX64.CSV", "shimx64.efi,debian,,");
  EXPECT_EQ(successor(), "GRUB");
  install_grub();
  std::filesystem::remove(esp / "EFI/debian/grubx64.efi");
  EXPECT_EQ(successor(), "none");
  options.publish({{"behind shim", "/EFI/debian/shimx64.efi", R"(\EFI\other\first.efi )"}},
                  BootOptions::Place::Keep);
  EXPECT_EQ(successor(), "'behind shim'");
}

}  // namespace
}  // namespace tally::test
