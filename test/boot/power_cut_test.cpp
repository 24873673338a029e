#include "test/harness/power_cut.hpp"

#include <gmock/gmock.h>

namespace tally::test {
namespace {

TEST(PowerCut, WhileCounting) {
  const PowerCuts cuts("+3");
  cuts.run_loader();
  const PowerCuts::Result result = cuts.replay();
  std::cout << result.summary("counting");
  EXPECT_THAT(result.faults, testing::IsEmpty());
  EXPECT_GT(result.torn, 0U) << "no rename tore, so the repair went untested";
}

// Both files are there, as `tallyctl install` leaves them. The third count overwrites the first.
TEST(PowerCut, WhileCountingUnderUBoot) {
  const PowerCuts cuts("+9", FirmwareMake::UBoot);
  cuts.run_loader(3);
  const PowerCuts::Result result = cuts.replay();
  std::cout << result.summary("counting under U-Boot");
  EXPECT_THAT(result.faults, testing::IsEmpty());
  EXPECT_THAT(result.tries_done, testing::Each(4U));
}

}  // namespace
}  // namespace tally::test
