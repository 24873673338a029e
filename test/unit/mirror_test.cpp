#include "userspace/esp/mirrors/mirrors.hpp"

#include "test/unit/install_fixture.hpp"
#include "userspace/esp/mirrors/esp_copy.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// Each disk's ESP is a directory. The first is the fixture's.
class Mirrored : public InstallFixture {
 protected:
  Mirrored() {
    for (const size_t disk : {1U, 2U}) std::filesystem::create_directory(directory(disk));
  }

  Path directory(size_t disk) { return disk == 0 ? esp : root / decimal(disk); }
  static std::string uuid(size_t disk) { return lower_case(Disk::uuid_of(disk)); }
  Strings entries(size_t disk) { return names_in(directory(disk) / "loader/entries"); }

  Changes on(size_t booted, const std::function<void(Mirrors&)>& action) {
    const auto mount = [this](const std::string& wanted) -> MountedEsp {
      for (const size_t disk : {0U, 1U, 2U}) {
        if (uuid(disk) == wanted && !missing.contains(disk))
          return {directory(disk), {1, 2048, 4096, wanted}, nullptr};
      }
      throw Error("its disk is missing");
    };
    Changes changes(mode);
    BootPartitions partitions(directory(booted), {});
    Mirrors mirrors(partitions, {1, 2048, 4096, Disk::uuid_of(booted)}, variables,
                    Mirrors::BootOrder::HasEachMirror, mount, changes);
    action(mirrors);
    return changes;
  }
  void add(size_t disk) {
    on(0, [&](Mirrors& mirrors) { mirrors.add(list, Disk::uuid_of(disk)); });
    sync(0);
  }
  Changes sync(size_t booted, Mirrors::Copy copy = Mirrors::Copy::Careful) {
    return on(booted, [&](Mirrors& mirrors) {
      mirrors.catch_up(list);
      mirrors.spread(list, copy);
    });
  }

  MirrorList list;
  std::set<size_t> missing;
};

TEST_F(Mirrored, AMirrorFollowsEveryChangeButNotTheSeedAndGetsTheNextBootOption) {
  install(loader_file());
  boot();
  options.publish({{"shell", "/shell.efi", ""}}, BootOptions::Place::Keep);
  write(esp / "loader/random-seed", "secret");
  write(esp / "big/kernel", std::string(3'000'000, 'k'));
  add(1);
  EXPECT_EQ(read(directory(1) / "EFI/BOOT/BOOTX64.EFI"), read(loader_file()));
  EXPECT_FALSE(exists(directory(1) / "loader/random-seed"));
  BootOptions second(variables, {1, 2048, 4096, uuid(1)});
  EXPECT_THAT(options.order(),
              ElementsAre(*options.find(kOptionName), *second.find(kOptionName), *options.find("shell")));
  const size_t writes = variables.faults.writes();
  EXPECT_THAT(sync(0).notes, testing::IsEmpty());
  EXPECT_EQ(variables.faults.writes(), writes);

  std::filesystem::rename(esp / "loader/entries/a.conf", esp / "loader/entries/a+1-2.conf");
  std::filesystem::remove_all(esp / "big");
  sync(0);
  EXPECT_THAT(entries(1), ElementsAre("a+1-2.conf"));
  EXPECT_FALSE(exists(directory(1) / "big"));
  on(0, [&](Mirrors& mirrors) { mirrors.remove(list, uuid(1)); });
  EXPECT_EQ(second.find(kOptionName), std::nullopt);
}

TEST_F(Mirrored, AnEspWithFilesOfItsOwnOrWithOurUuidIsRefused) {
  write(directory(1) / "EFI/Microsoft/Boot/bootmgfw.efi", "Windows");
  EXPECT_THAT([&] { add(1); }, testing::ThrowsMessage<Error>(HasSubstr("/EFI/Microsoft/Boot/bootmgfw.efi")));
  EXPECT_THAT([&] { add(0); }, testing::ThrowsMessage<Error>(HasSubstr("the ESP in use")));
  EXPECT_THAT([&] { sync(2); }, testing::ThrowsMessage<Error>(HasSubstr("none of the mirrored")));
  EXPECT_THAT(names_in(directory(1)), ElementsAre("EFI"));
}

TEST_F(Mirrored, ADiskThatWasAwayCatchesUpWhicheverOneBoots) {
  add(1);
  add(2);
  for (const size_t booted : {0U, 1U, 2U}) {
    missing = {0};
    write(directory(1) / "loader/entries" / (decimal(booted) + ".conf"), "linux /linux\n");
    EXPECT_THAT(sync(1).warnings, ElementsAre(HasSubstr("its disk is missing")));
    const Strings wanted = entries(1);
    missing = {};
    sync(booted);
    for (const size_t disk : {0U, 1U, 2U}) {
      EXPECT_EQ(entries(disk), wanted) << booted << disk;
      EXPECT_THAT(mirrors_behind(directory(disk)), testing::IsEmpty());
    }
  }
}

TEST_F(Mirrored, IfEachWasChangedAloneOnlyAPersonOverwritesOne) {
  add(1);
  for (const size_t alone : {0U, 1U}) {
    missing = {1 - alone};
    write(directory(alone) / "loader/entries" / (decimal(alone) + ".conf"), "linux /linux\n");
    sync(alone);
  }
  missing = {};
  for (const size_t booted : {0U, 1U}) EXPECT_THAT(sync(booted).warnings, ElementsAre(HasSubstr("--force")));
  EXPECT_THAT(entries(0), ElementsAre("0.conf", "a.conf"));
  sync(1, Mirrors::Copy::Forced);
  EXPECT_THAT(entries(0), ElementsAre("1.conf", "a.conf"));
  EXPECT_THAT(sync(0).warnings, testing::IsEmpty());
}

TEST_F(Mirrored, WhatFsckHasTakenFromTheEspInUseStaysOnTheMirror) {
  install(loader_file());
  write(esp / "os/linux-0a1b2c3d", "a whole kernel");
  add(1);
  write(esp / "os/linux-0a1b2c3d", "a wh");
  sync(0);
  EXPECT_EQ(read(directory(1) / "os/linux-0a1b2c3d"), "a whole kernel");
  std::filesystem::remove_all(esp / "loader/entries");
  EXPECT_THAT(sync(0).warnings, ElementsAre(HasSubstr("the ESP in use has none")));
  EXPECT_THAT(entries(1), ElementsAre("a.conf"));
}

TEST_F(Mirrored, ACopyThatFailsLeavesTheOldEntriesAndIsNoted) {
  add(1);
  std::filesystem::remove(esp / "loader/entries/a.conf");
  write(esp / "loader/entries/b.conf", "linux /z/linux\n");
  write(esp / "z/linux", "kernel");
  write(directory(1) / "z/linux/in-the-way", "");
  EXPECT_THAT(sync(0).warnings, ElementsAre(HasSubstr("is not in step")));
  EXPECT_THAT(entries(1), ElementsAre("a.conf"));
  EXPECT_THAT(mirrors_behind(esp), ElementsAre(uuid(1)));
}

TEST_F(Mirrored, TheSamplesOpenAndARewriteKeepsUnknownRows) {
  const Path sample = project_path("test/samples/mirrors-v1");
  EXPECT_THAT(MirrorList::read(sample)->esps, ElementsAre(uuid(0), uuid(1)));
  EXPECT_EQ(MirrorList::read(sample)->serialize(), read(sample));
  write(esp / "loader/mirrors-behind", read(project_path("test/samples/mirrors-behind-v1")));
  EXPECT_THAT(mirrors_behind(esp), ElementsAre(uuid(1)));
}

TEST_F(InstallFixture, TheDoctorWarnsOfKeysThatWouldRefuseTheLoader) {
  has_variables = false;
  install(loader_file());
  variables.put(var::kSetupMode, "\1");
  write(esp / "loader/keys/auto/db.auth", signed_key_update("db"));
  EXPECT_THAT(problems(), ElementsAre(HasSubstr("nothing would start")));
  write(esp / "EFI/tallyboot/tallybootx64.efi", signed_copy(loader_file()));
  EXPECT_THAT(problems(), testing::IsEmpty());
}

}  // namespace
}  // namespace tally::test
