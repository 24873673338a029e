// The other tests believe what the console says, so it must not depend on how promptly they read it.
#include <gmock/gmock.h>

#include "test/harness/bench.hpp"

namespace tally::test {
namespace {

TEST(Console, LosesNothingWhileNobodyReads) {
  const std::string options(3000, 'x');
  Bench bench;
  bench.add_entry("a", "options " + options + "\n");
  Qemu machine = bench.start();
  machine.await_power_off();
  EXPECT_THAT(machine.console().transcript(), testing::HasSubstr(options + "\r\n"));
  EXPECT_THAT(machine.console().transcript(), testing::EndsWith("stand-in powers off\r\n"));
}

}  // namespace
}  // namespace tally::test
