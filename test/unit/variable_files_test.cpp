// Firmware whose variables Linux cannot write.
#include "shared/variable_files.hpp"

#include "test/unit/fake_machine.hpp"
#include "test/unit/install_fixture.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/partition/system_variables.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class InFiles : public testing::Test, public FakeStorage {
 protected:
  InFiles() {
    machine.loses_variables = true;
    variables.faults.fail_from(1);
  }

  VariableFiles files() { return {esp, variables}; }
  std::string contents(size_t index) { return *esp.read(kVariableFilePaths.at(index), 0, SIZE_MAX); }

  FakeMachine machine;
};

TEST_F(InFiles, TriesAreCountedWithoutARenameAndLinuxBlesses) {
  esp.add_entry("a");
  esp.add_entry("b+2");
  esp.add_entry("c+1");
  EXPECT_EQ(machine.boot(*this), "c.conf");
  EXPECT_EQ(machine.boot(*this), "b.conf");
  EXPECT_THAT(esp.entries(), ElementsAre("a.conf", "b+2.conf", "c+1.conf"));
  EXPECT_THAT(read_report(variables)->warnings, testing::IsEmpty());
  VariableFiles linux_side = files();
  EXPECT_EQ(bless(volumes(), linux_side, EntryState::Good).file_name(), "b.conf");
  const size_t writes = esp.faults.writes();
  EXPECT_EQ(machine.boot(*this), "b.conf");
  EXPECT_EQ(esp.faults.writes(), writes);
}

TEST_F(InFiles, AOneShotHoldsOnceAndIsIgnoredIfItCannotBeCleared) {
  esp.add_entry("a");
  esp.add_entry("b");
  ASSERT_TRUE(files().set_text(var::kEntryOneShot, "a"));
  esp.faults.fail_from(1);
  EXPECT_EQ(machine.boot(*this), "b.conf");
  esp.faults.heal();
  EXPECT_EQ(machine.boot(*this), "a.conf");
  EXPECT_EQ(machine.boot(*this), "b.conf");
}

TEST_F(InFiles, AWriteThatIsTornAtAnyByteLeavesTheOldValuesOrTheNew) {
  const std::string binary("x\t\n\0y", 5);
  ASSERT_TRUE(files().set(var::kVerdict, binary) && files().set(var::kCounters, "old"));
  const std::string before = contents(0);
  ASSERT_TRUE(files().set(var::kCounters, "the new one"));
  const std::string after = contents(0);
  ASSERT_NE(before, after);
  for (size_t cut = 0; cut < 200; ++cut) {
    for (const std::string& torn : {after.substr(0, cut) + before.substr(cut),
                                    before.substr(0, cut) + after.substr(cut), after.substr(0, cut)}) {
      esp.put(std::string(kVariableFilePaths[0]), torn);
      EXPECT_THAT(*files().get(var::kCounters), testing::AnyOf("old", "the new one"));
      EXPECT_EQ(*files().get(var::kVerdict), binary);
    }
  }
}

TEST_F(InFiles, TheSampleOpensAndKeepsWhatItDoesNotKnowAndANewerFormatStays) {
  esp.put(std::string(kVariableFilePaths[1]), read(project_path("test/samples/variables-v1")));
  EXPECT_EQ(files().get_text(var::kEntryDefault), "a");
  ASSERT_TRUE(files().set(var::kEntryDefault, ""));
  EXPECT_THAT(contents(0), HasSubstr("TallybootLater\t4\nkept"));
  esp.put(std::string(kVariableFilePaths[1]), "tallyboot-variables\t2\n");
  EXPECT_THAT(files().set(var::kCounters, "x").cause(), HasSubstr("newer tallyboot"));
  esp.put(std::string(kVariableFilePaths[1]), "");
  EXPECT_THAT(files().set(var::kCounters, std::string(70'000, 'x')).cause(), HasSubstr("full"));
}

// The firmware is a directory, and U-Boot has left its mark there.
class Chained : public InstallFixture {
 protected:
  Path mark_firmware() {
    write(root / "efivars/RTStorageVolatile-b2ac5fc9-92b7-4acd-aeac-11e818c3130c", "....x");
    return root / "efivars";
  }

  Changes step(const std::function<void(Installer&)>& action) {
    Changes changes(mode);
    BootPartitions partitions(esp, {});
    Installer installer(partitions, system, nullptr, key, decimal(boots), changes, Installer::Chaining::On);
    action(installer);
    return changes;
  }

  // It does what the loader at the removable path does, and then what the unit does.
  void reboot(bool new_loader_works) {
    ++boots;
    const auto next = system.get(var::kBootNext);
    ASSERT_TRUE(system.set(var::kBootNext, "") && system.set(var::kBootCurrent, next ? *next : ""));
    ASSERT_TRUE(system.set_text(var::kImageIdentifier,
                                next && new_loader_works ? kTrialLoaderPath : kRemovableLoaderPath));
    step([](Installer& installer) { installer.maintain(Installer::BootState::WentWell); });
  }

  SystemVariables system{mark_firmware(), [this] { return esp; }};
};

TEST_F(Chained, ANewLoaderTakesOverOnlyAfterItsTrial) {
  const std::string shim = "UEFI SHIM\n$Version: 16.1";
  write(esp / "EFI/BOOT/BOOTX64.EFI", shim);
  step([&](Installer& installer) { installer.install(installer.prepare(release("0.3.0"))); });
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 0.3.0");
  EXPECT_EQ(read(esp / "loader/variables-b"), VariableFiles::empty_file());

  step([&](Installer& installer) { installer.update(release("0.4.0")); });
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 0.3.0");
  reboot(false);
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 0.3.0");
  EXPECT_THAT(read(esp / "EFI/tallyboot/trial"), HasSubstr("failed"));

  step([&](Installer& installer) { installer.update(release("0.5.0")); });
  reboot(true);
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 0.5.0");
  EXPECT_FALSE(system.get(var::kBootNext));

  write(esp / "EFI/BOOT/BOOTX64.EFI", shim + " from an upgrade of GRUB");
  reboot(true);
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 0.5.0");
  step([](Installer& installer) { installer.remove(); });
  EXPECT_THAT(read(esp / "EFI/BOOT/BOOTX64.EFI"), HasSubstr("from an upgrade of GRUB"));
}

}  // namespace
}  // namespace tally::test
