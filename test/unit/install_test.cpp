#include "userspace/boot/install.hpp"

#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "shared/unicode.hpp"
#include "test/harness/disk.hpp"
#include "test/harness/pe_file.hpp"
#include "test/unit/fakes.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::ThrowsMessage;

class Install : public testing::Test {
 protected:
  Install() {
    write(root / "esp/EFI/BOOT/BOOTX64.EFI", "the old loader");
    options.publish({{"other", "/EFI/other/first.efi", ""}}, BootOptions::Place::First);
  }

  Path release(const std::string& version) {
    write(root / version,
          with_sections(empty_program(), {{".sdmagic", "#### LoaderInfo: tallyboot " + version + " ####"}}));
    return root / version;
  }

  Changes run(void (Installer::*step)(const Path&), const std::string& version) {
    Changes changes(Changes::Mode::Real);
    BootPartitions partitions(root / "esp", {});
    Installer installer(partitions, variables, &options, changes);
    step != nullptr ? (installer.*step)(release(version)) : installer.remove();
    return changes;
  }

  // The files that the firmware would try.
  Strings boot_order() {
    Strings files;
    const std::string order = *variables.get(var::kBootOrder);
    for (size_t at = 0; at < order.size(); at += 2) {
      variables.put(var::kBootCurrent, order.substr(at, 2));
      files.push_back(Path(options.current_file().value_or("nothing")).filename());
    }
    return files;
  }

  std::string version_at(std::string_view path) {
    return loader_identity(root / concat({"esp", path})).value_or("");
  }

  Workspace root;
  FakeVariables variables;
  BootOptions options{variables, {1, 2048, 4096, Disk::uuid_of(0)}};
};

TEST_F(Install, GoesFirstKeepsTheOldLoaderSecondAndRemovesItselfWithoutTrace) {
  run(&Installer::install, "1");
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "displacedx64.efi", "first.efi"));
  const size_t writes = variables.faults.writes();
  EXPECT_THAT(run(&Installer::install, "1").written, ElementsAre());
  EXPECT_EQ(variables.faults.writes(), writes);

  run(nullptr, "");
  EXPECT_THAT(boot_order(), ElementsAre("first.efi"));
  EXPECT_EQ(read(root / "esp/EFI/BOOT/BOOTX64.EFI"), "the old loader");
  EXPECT_THAT(names_in(root / "esp/EFI"), ElementsAre("BOOT"));
}

TEST_F(Install, AnUpdateKeepsTheLastLoaderThatBooted) {
  run(&Installer::install, "1");
  variables.put_text(var::kInfo, "tallyboot 1");
  run(&Installer::update, "2");
  run(&Installer::update, "3");
  EXPECT_EQ(version_at(kPreviousLoaderPath), "tallyboot 1");
  EXPECT_EQ(version_at(kRemovableLoaderPath), "tallyboot 3");
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "previousx64.efi", "first.efi"));
  EXPECT_THAT(run(&Installer::update, "2").notes, ElementsAre(HasSubstr("newer")));
  EXPECT_EQ(version_at(kLoaderPath), "tallyboot 3");
}

TEST_F(Install, AnUpdateRespectsTheUsersOrderAndInstallsNothingNew) {
  EXPECT_THAT(run(&Installer::update, "1").written, ElementsAre());
  run(&Installer::install, "1");
  options.publish({{"other", "/EFI/other/first.efi", ""}}, BootOptions::Place::First);
  run(&Installer::update, "2");
  EXPECT_THAT(boot_order(), ElementsAre("first.efi", "tallybootx64.efi", "displacedx64.efi"));
}

TEST_F(Install, AFailedVariableLeavesTheOldLoaderInChargeAndCanBeRepeated) {
  for (size_t nth = 1; nth <= 3; ++nth) {
    variables.faults.fail_only(nth);
    EXPECT_THROW(run(&Installer::install, "1"), Error);
    EXPECT_THAT(boot_order(), ElementsAre("first.efi"));
    EXPECT_EQ(read(root / "esp/EFI/BOOT/BOOTX64.EFI"), "the old loader");
    run(&Installer::install, "1");
    EXPECT_EQ(boot_order().size(), 3U);
    run(nullptr, "");
  }
}

TEST_F(Install, StaysBehindTheShimThatThisBootCameThrough) {
  write(root / "esp/EFI/other/first.efi", "UEFI SHIM\n$Version: 16.1");
  write(root / "esp/EFI/BOOT/BOOTX64.EFI", "UEFI SHIM\n$Version: 16.1");
  variables.put(var::kBootCurrent, number_bytes<uint16_t>(0));
  run(&Installer::install, "1");
  EXPECT_THAT(boot_order(), ElementsAre("first.efi", "first.efi"));
  EXPECT_THAT(*variables.get({"Boot0001", Lifetime::Persistent, Vendor::Global}),
              testing::EndsWith(to_utf16_bytes(R"(\EFI\tallyboot\tallybootx64.efi )")));
  EXPECT_THAT(read(root / "esp/EFI/BOOT/BOOTX64.EFI"), HasSubstr("SHIM"));
}

TEST_F(Install, RefusesAnUnsignedLoaderUnderSecureBoot) {
  variables.put(var::kSecureBoot, "\1");
  EXPECT_THAT([&] { run(&Installer::install, "1"); }, ThrowsMessage<Error>(HasSubstr("is not signed")));
  EXPECT_THAT(names_in(root / "esp"), ElementsAre("EFI"));
}

}  // namespace
}  // namespace tally::test
