// What firmware that enforces memory protection asks of the loader's file.
#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "test/harness/bench.hpp"

namespace tally::test {
namespace {

// Returns the PE checksum of a file whose own field for it is at `field`.
uint32_t checksum_of(std::string_view image, size_t field) {
  uint32_t sum = 0;
  for (size_t at = 0; at < image.size(); at += 2) {
    if (at != field && at != field + 2) sum += read_number<uint16_t>(image, at);
    sum = (sum & 0xFFFF) + (sum >> 16);
  }
  return sum + static_cast<uint32_t>(image.size());
}

TEST(Image, IsNxCompatibleWithNoSectionBothWritableAndExecutable) {
  constexpr uint32_t kExecutable = 0x20000000;
  constexpr uint32_t kWritable = 0x80000000;
  constexpr uint32_t kPageBytes = 4096;
  for (const Path& file : {loader_file(), loader_file(Processor::Aarch64)}) {
    SCOPED_TRACE(file);
    const std::string image = read(file);
    const size_t header = read_number<uint32_t>(image, 60);
    const size_t optional_header = header + 24;
    EXPECT_NE(read_number<uint16_t>(image, optional_header + 70) & 0x100, 0);
    EXPECT_EQ(read_number<uint32_t>(image, optional_header + 32) % kPageBytes, 0U);
    EXPECT_THAT(read_number<uint32_t>(image, optional_header + 64),
                testing::AnyOf(0U, checksum_of(image, optional_header + 64)));

    const size_t sections = read_number<uint16_t>(image, header + 6);
    EXPECT_GE(sections, 2U);
    for (size_t i = 0; i < sections; ++i) {
      const size_t section = optional_header + read_number<uint16_t>(image, header + 20) + 40 * i;
      EXPECT_NE(read_number<uint32_t>(image, section + 36) & (kExecutable | kWritable),
                kExecutable | kWritable)
          << i;
      EXPECT_EQ(read_number<uint32_t>(image, section + 12) % kPageBytes, 0U) << i;
    }
  }
}

}  // namespace
}  // namespace tally::test
