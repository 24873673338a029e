// A device's checkpoints on real files, with the real copier. The engine's sweeps have only a disk in memory.
#include <gtest/gtest.h>

#include "test/harness/tree_scripts.hpp"
#include "test/snapshot/crash_points.hpp"
#include "test/unit/fakes.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/update/kinds/checkpoints.hpp"

namespace tally::test {
namespace {

class CheckpointCrashes : public testing::Test {
 protected:
  CheckpointCrashes() {
    settings.state_directory = device / "state";
    settings.services.checkpoint = {"/var/app"};
    transaction.release = {"2", std::string(64, 'a'), 0, {{"app", "service"}}};
    transaction.changes = {{"app"}};
  }

  std::string in_data(const std::string& script) const {
    return must_run({"bash", "-ec", "mkdir -p $0; cd $0\n" + script, device / "var/app"});
  }

  Workspace device;
  update::Settings settings;
  FakeVariables variables;
  update::RunningSystem system{device.path(), variables, false};
  LinuxFileSystem files;
  update::Checkpoints checkpoints{settings, system, files};
  update::Transaction transaction;
};

TEST_F(CheckpointCrashes, TheOldDataReturnsWholeAfterACutAtAnyPoint) {
  const std::string list = concat({kListItems, kListHardLinks, kListAttributes});
  const std::string before = in_data(
      "mkdir deep; echo 1 >deep/db; ln deep/db twin; ln -s deep link; truncate -s 2M sparse; chmod 600 twin; "
      "setfattr -n user.a twin\n" +
      list);
  size_t nth = 0;
  for (bool was_cut = true; was_cut;) {
    was_cut = cut_power_at(++nth, [&] { checkpoints.take(transaction); });
    checkpoints.take(transaction);
    in_data("echo 2 >>twin; rm link sparse; mkdir link; touch added");
    was_cut |= cut_power_at(nth, [&] { checkpoints.restore(transaction); });
    checkpoints.restore(transaction);
    ASSERT_EQ(in_data(list), before) << "with a cut before change " << nth;
    files.remove(device / "var/.tallyboot-app");
  }
  EXPECT_GT(nth, 10U);
}

}  // namespace

}  // namespace tally::test
