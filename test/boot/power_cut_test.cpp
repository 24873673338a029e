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

}  // namespace
}  // namespace tally::test
