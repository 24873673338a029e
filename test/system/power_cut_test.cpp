#include "test/harness/power_cut.hpp"

#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"
#include "shared/variables.hpp"
#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

TEST(PowerCut, WhileBlessing) {
  const PowerCuts cuts("+2-1");
  Guest guest;
  guest.logged_disks.emplace_back(cuts.disk().image(), cuts.log());
  guest.put("/variables/LoaderBootCountPath-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f",
            number_bytes(var::kBootCountPath.attributes()) +
                to_utf16_bytes(concat({R"(\loader\entries\)", PowerCuts::kStem, "+2-1.conf"})));
  guest.start();
  guest.await_boot_of("1-old");
  guest.must(
      "set -e; for partition in /dev/vdc?*; do mount $partition /mnt; "
      "tallyctl bless good --esp-path /mnt --efivars-path /variables; umount /mnt; done");
  guest.power_off();

  const PowerCuts::Result result = cuts.replay();
  std::cout << result.summary("blessing");
  EXPECT_THAT(result.faults, testing::IsEmpty());
  EXPECT_GT(result.torn, 0U) << "no rename tore, so the repair went untested";
}

}  // namespace
}  // namespace tally::test
