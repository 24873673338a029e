#include <gmock/gmock.h>

#include "shared/unicode.hpp"
#include "test/harness/bench.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::StartsWith;

TEST(Counting, SpendsThreeTriesAndThenBootsTheOldEntry) {
  Bench bench;
  bench.add_entry("4.14.10");
  bench.add_entry("4.14.11+3");
  for (const std::string name : {"4.14.11+2-1.conf", "4.14.11+1-2.conf", "4.14.11+0-3.conf"}) {
    const Sighting kernel = bench.boot();
    EXPECT_EQ(kernel.image, "\\4.14.11\\linux");
    EXPECT_EQ(kernel.variable("LoaderBootCountPath"), "\\loader\\entries\\" + name);
    EXPECT_THAT(bench.esp.list(), ElementsAre("4.14.10.conf", name));
  }
  const Sighting kernel = bench.boot();
  EXPECT_EQ(kernel.image, "\\4.14.10\\linux");
  EXPECT_THAT(kernel.variable("LoaderBootCountPath"), IsEmpty());
  EXPECT_THAT(bench.esp.list(), ElementsAre("4.14.10.conf", "4.14.11+0-3.conf"));
}

TEST(Counting, HandsOverOptionsInitrdsAndVariables) {
  Bench bench;
  bench.add_entry("a");
  bench.add_entry("B+10-00", "initrd /empty\ninitrd /second\noptions root=/dev/x\noptions quiet\n");
  bench.esp.put("/empty", "");
  bench.esp.put("/second", "12345");
  bench.esp.put("/loader/tallyboot.conf", "trial-options panic=10\n");

  const Sighting kernel = bench.boot();
  EXPECT_EQ(kernel.options, R"(initrd=\B\initrd initrd=\empty initrd=\second root=/dev/x quiet panic=10)");
  EXPECT_EQ(kernel.initrd, "initrd of B?12345");
  EXPECT_EQ(kernel.entry(), "b.conf");
  EXPECT_EQ(kernel.variable("LoaderBootCountPath"), R"(\loader\entries\B+09-01.conf)");
  EXPECT_EQ(kernel.variable("LoaderEntries"), "b.conf;a.conf;auto-reboot-to-firmware-setup;");
  EXPECT_EQ(kernel.variable("LoaderDevicePartUUID"), Disk::uuid_of(0));
  EXPECT_EQ(kernel.variable("LoaderImageIdentifier"), R"(\EFI\BOOT\BOOTX64.EFI)");
  EXPECT_THAT(kernel.variable("LoaderInfo"), StartsWith("tallyboot "));
  EXPECT_THAT(kernel.variable("LoaderFirmwareType"), StartsWith("UEFI 2."));
  EXPECT_EQ(std::stoul(kernel.variable("LoaderFeatures")), 0x97FFFU);
  EXPECT_GT(std::stoul(kernel.variable("LoaderTimeExecUSec")),
            std::stoul(kernel.variable("LoaderTimeInitUSec")));
}

TEST(Counting, ABlessedBootWritesNothingToTheDisk) {
  Bench bench;
  bench.add_entry("a");
  bench.add_entry("b+0-3");
  const std::string before = read(bench.disk.image());
  EXPECT_EQ(bench.boot().entry(), "a.conf");
  EXPECT_TRUE(read(bench.disk.image()) == before);
}

TEST(Counting, AOneShotReachesABadEntryOnceAndADefaultNever) {
  Bench bench;
  bench.add_entry("a", "options one-shot=b\n");
  bench.add_entry("b+0-3");
  bench.esp.put("/loader/loader.conf", "default b.conf\n");
  EXPECT_EQ(bench.boot().entry(), "a.conf");
  EXPECT_EQ(bench.boot().entry(), "b.conf");
  EXPECT_EQ(bench.boot().entry(), "a.conf");
}

TEST(Counting, CountsOnTheExtendedBootPartition) {
  Bench bench({kXbootldrType});
  bench.add_entry("a");
  bench.add_entry("b+3", "", 1);
  const Sighting kernel = bench.boot();
  EXPECT_EQ(kernel.initrd, "initrd of b");
  EXPECT_THAT(kernel.variable("TallybootReport"), HasSubstr("counted xbootldr b+2-1.conf"));
  EXPECT_THAT(bench.disk.partition(1).list(), ElementsAre("b+2-1.conf"));
}

// Makes /loader/entries as large as FAT allows, with deleted names in all but its last three places.
void fill_entries_with_deleted_names(const Bench& bench) {
  constexpr size_t kPlaces = 65536;
  constexpr size_t kRecordBytes = 32;
  constexpr size_t kNameBytes = 11;
  constexpr size_t kSizeOffset = 28;
  constexpr char kDirectoryAttribute = 0x10;
  const std::string deleted((kPlaces - 3) * kRecordBytes, '\xE5');
  bench.esp.put("/loader/entries", deleted + std::string(3 * kRecordBytes, '\0'));

  // mtools cannot make such a directory, so the file becomes one.
  std::string raw = bench.disk.read_raw(0, Disk::kSmallestFat32);
  const size_t record = raw.find("ENTRIES    ");
  raw.at(record + kNameBytes) = kDirectoryAttribute;
  raw.replace(record + kSizeOffset, 4, 4, '\0');
  const auto link = [&](std::string name, size_t target) {
    name.resize(kNameBytes, ' ');
    return name + raw.substr(target + kNameBytes, kRecordBytes - kNameBytes);
  };
  raw.replace(raw.find(deleted.substr(0, kSectorBytes)), 2 * kRecordBytes,
              link(".", record) + link("..", raw.find("LOADER     ")));
  bench.disk.write_raw(0, raw);
}

// EDK2 appends each new name, and reuses the places of deleted ones only when the directory can grow no more.
TEST(Counting, GoesOnWhenYearsOfRenamesHaveFilledTheDirectory) {
  Bench bench;
  fill_entries_with_deleted_names(bench);
  bench.add_entry("a");
  bench.add_entry("b+2");
  for (const std::string name : {"b+1-1.conf", "b+0-2.conf"}) {
    EXPECT_EQ(bench.boot().entry(), "b.conf");
    EXPECT_THAT(bench.esp.list(), ElementsAre("a.conf", name));
  }
  EXPECT_EQ(bench.boot().entry(), "a.conf");

  // The first name went to the directory's end, and the second to its start.
  const std::string raw = bench.disk.read_raw(0, Disk::kSmallestFat32);
  const auto offset_of = [&](std::string_view stem) {
    return static_cast<double>(raw.find(to_utf16_bytes(stem).substr(0, 2 * stem.size())));
  };
  EXPECT_NEAR(offset_of("b+1-1") - offset_of("b+0-2"), 2 * kMebibyte, kSectorBytes);
}

// Each way in which a rename can be impossible.
class Unrenamable : public testing::Test {
 protected:
  Unrenamable() {
    bench.add_entry("a");
    bench.add_entry("b+2");
  }

  void expect_two_tries_and_the_fallback(const std::string& cause) {
    const Sighting first = bench.boot();
    EXPECT_EQ(first.entry(), "b.conf");
    EXPECT_THAT(first.variable("TallybootReport"), HasSubstr(cause + "; counted in NVRAM instead"));
    EXPECT_EQ(bench.boot().entry(), "b.conf");
    EXPECT_EQ(bench.boot().entry(), "a.conf");
  }

  Bench bench;
};

TEST_F(Unrenamable, WriteProtectedDisk) {
  bench.disk_options = "readonly=on";
  expect_two_tries_and_the_fallback("write-protected");
}

TEST_F(Unrenamable, FirmwareWithoutRename) {
  bench.add_quirks("rename no\n");
  expect_two_tries_and_the_fallback("unsupported");
}

TEST_F(Unrenamable, NextNameTaken) {
  bench.esp.make_directory("/loader/entries/b+1-1.conf");
  expect_two_tries_and_the_fallback("exists already");
}

}  // namespace
}  // namespace tally::test
