// An application holds the reboot back, or cancels the release.
#include <gmock/gmock.h>

#include "test/engine/fake_device.hpp"
#include "userspace/update/device/reboot_holds.hpp"
#include "userspace/update/device/takeover.hpp"
#include "userspace/update/transport/directory_source.hpp"

namespace tally::test {
namespace {

class Holds : public testing::Test {
 protected:
  Holds() {
    device.settle();
    device.publish("1", all_at(kinds, "1"));
    device.publish("sick", all_at(kinds, "sick"));
  }

  const Kinds kinds{Kind::Module, Kind::Service, Kind::Rootfs, Kind::Entry};
  FakeDevice device{FakeDevice::blank(false)};
  update::RebootHolds holds{device.device.system, device.files, device.clock};
};

TEST_F(Holds, TheRebootWaitsForTheLongestHoldAndNoLonger) {
  const Duration start = device.clock.now();
  holds.set("film", std::chrono::hours(2));
  holds.set("call", std::chrono::minutes(1));
  holds.set("ended", std::chrono::hours(9));
  holds.set("ended", {});
  EXPECT_EQ(device.install("1"), update::Outcome::Rebooting);
  EXPECT_EQ(std::chrono::floor<std::chrono::minutes>(device.clock.now() - start).count(), 120);
  EXPECT_THAT(device.messages, testing::Contains("the reboot waits for the hold 'film'"));
}

TEST_F(Holds, TheWayBackFromAFailedReleaseNeverWaits) {
  device.on_boot = [&] { holds.set("film", std::chrono::hours(24)); };
  const Duration start = device.clock.now();
  device.install("sick");
  device.settle();
  EXPECT_THAT(device.ending(), testing::HasSubstr("failed"));
  EXPECT_LT(device.clock.now() - start, std::chrono::hours(1));
}

TEST_F(Holds, APollDoesNotUndoARequestToCancel) {
  update::Takeover takeover(device.device.system, device.files);
  takeover.request(update::Takeover::Purpose::Cancellation);
  takeover.request(update::Takeover::Purpose::Poll);
  EXPECT_THROW(takeover.stop_if_cancelled(), update::Cancelled);
}

TEST_F(Holds, ACancellationAtAnyPointEndsOnOneWholeRelease) {
  const Versions before = device.versions(kinds);
  size_t cancelled = 0;
  for (size_t target = 1, points = 1; points + 1 >= target; ++target) {
    FakeDevice copy(device.files.after(Crash::Kill));
    points = 0;
    copy.files.before_change = [&](const Path&) {
      if (++points == target) copy.files.put("/run/tallyboot/takeover", "cancel\n");
    };
    update::DirectorySource source(copy.files, "/bundles/1");
    const update::RunResult result = copy.engine()->install(source, {});
    copy.files.before_change = [](const Path&) {};
    if (!result) {
      ASSERT_EQ(result.error().code(), ErrorCode::Cancelled);
      copy.engine()->revert(update::ReleaseResult::Withdrawn, "it was cancelled").value();
      ++cancelled;
    }
    const size_t boots = copy.boots;
    copy.settle();
    EXPECT_EQ(copy.versions(kinds), result ? all_at(kinds, "1") : before) << target;
    EXPECT_TRUE(result || copy.boots == boots) << target;
  }
  EXPECT_GT(cancelled, 50U);
}

}  // namespace
}  // namespace tally::test
