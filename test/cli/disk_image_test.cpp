// tallyctl --image.
#include "test/harness/disk.hpp"
#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class OnAnImage : public testing::Test {
 protected:
  OnAnImage() {
    disk.create({kEspType, kXbootldrType});
    disk.format(0);
    disk.format(1);
  }

  Outcome tallyctl(Strings words) {
    words.insert(words.begin(),
                 {"env", "LC_ALL=C", project_path("build/test/tallyctl"), "--image", disk.image()});
    return run(words);
  }

  Workspace workspace;
  Disk disk{workspace / "a@@1 disk.img"};
};

TEST_F(OnAnImage, ItInstallsChangesEntriesAndWritesNothingForAReport) {
  const Disk plain(workspace / "plain.img");
  const auto on_partition = [&](size_t index, const std::function<void(const Fat&)>& action) {
    std::filesystem::rename(disk.image(), plain.image());
    action(plain.partition(index));
    std::filesystem::rename(plain.image(), disk.image());
  };
  on_partition(1, [](const Fat& boot) {
    boot.put("/old/linux", "k");
    boot.put("/new/linux", "k");
    boot.put("/loader/entries/old.conf", "linux /old/linux\n");
    boot.put("/loader/entries/new-ü.conf", "linux /new/linux\n");
  });
  const auto written = last_write_time(disk.image());
  EXPECT_THAT(tallyctl({"list"}).output, HasSubstr("id: new-ü.conf"));
  EXPECT_EQ(tallyctl({"is-installed"}).output, "no\n");
  EXPECT_THAT(tallyctl({"set-default", "old"}).errors, HasSubstr("forbids"));
  EXPECT_EQ(last_write_time(disk.image()), written);

  const std::string loader = project_path("build/efi/tallybootx64.efi");
  for (const Strings& words :
       std::vector<Strings>{{"install", "--loader", loader}, {"arm", "new-ü"}, {"unlink", "old"}}) {
    const Outcome outcome = tallyctl(words);
    EXPECT_EQ(outcome.status, 0) << outcome.errors;
  }
  on_partition(0, [&](const Fat& esp) { EXPECT_EQ(esp.get("/EFI/BOOT/BOOTX64.EFI"), read(loader)); });
  on_partition(1, [](const Fat& boot) {
    EXPECT_THAT(boot.list(), ElementsAre("new-ü+3-0.conf"));
    EXPECT_THAT(boot.list("/"), ElementsAre("loader", "new"));
  });
}

TEST_F(OnAnImage, AFileThatIsNoSuchImageIsNamed) {
  EXPECT_EQ(tallyctl({"list", "--root", "/"}).status, 2);
  write(disk.image(), std::string(100'000, 'x'));
  EXPECT_THAT(tallyctl({"list"}).errors, HasSubstr("disk.img has no EFI system partition"));
  std::filesystem::remove(disk.image());
  EXPECT_THAT(tallyctl({"list"}).errors, HasSubstr("disk.img: No such file"));
}

}  // namespace
}  // namespace tally::test
