#include <gmock/gmock.h>

#include <fstream>
#include <random>

#include "test/harness/workspace.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally::test {
namespace {

constexpr size_t kWrittenBlock = 4096;

// The kernel counts what all threads of this process have passed to write calls.
uint64_t bytes_written_so_far() {
  std::ifstream counters("/proc/self/io");
  for (std::string word; counters >> word && word != "wchar:";) {
  }
  uint64_t bytes = 0;
  counters >> bytes;
  return bytes;
}

class CheckedWrite : public testing::Test {
 protected:
  std::string noise(size_t size) {
    std::string bytes(size, '\0');
    for (char& byte : bytes) byte = static_cast<char>(random());
    return bytes;
  }

  // Returns how many bytes it wrote to turn `old` into `image`, from `offset` on.
  uint64_t overwrite(const std::string& old, const std::string& image, size_t offset = 0) {
    write(place / "slot", old);
    std::string found;
    const uint64_t before = bytes_written_so_far();
    files.write(place / "slot", {Placement::Mode::Device, offset}, stream_of(image),
                [&](std::string_view piece) { found += piece; });
    const uint64_t written = bytes_written_so_far() - before;
    EXPECT_TRUE(found == image);
    EXPECT_TRUE(read(place / "slot") == std::string(old).replace(offset, image.size(), image));
    return written;
  }

  std::mt19937 random{1};
  Workspace place;
  LinuxFileSystem files;
};

TEST_F(CheckedWrite, OnlyTheBlocksThatDifferAreWritten) {
  const std::string old = noise(2400 * kWrittenBlock + 100);
  EXPECT_LT(overwrite(old, old), kWrittenBlock);
  std::string image = old;
  for (const size_t block : {0U, 255U, 256U, 1000U, 2399U}) image[block * kWrittenBlock + 7] ^= 1;
  image.back() ^= 1;
  EXPECT_THAT(overwrite(old, image),
              testing::AllOf(testing::Ge(5 * kWrittenBlock + 100), testing::Lt(6 * kWrittenBlock)));
}

TEST_F(CheckedWrite, AnyMixOfOldAndNewEndsAsTheImage) {
  const std::string old = noise(5000 * kWrittenBlock);
  for (const size_t offset : {0U, 512U, 131072U}) {
    std::string image = old.substr(offset, old.size() - offset - random() % 5000);
    for (const size_t longest : {10U, 30000U, 30000U, 3000000U}) {
      const size_t size = 1 + random() % longest;
      image.replace(random() % (image.size() - size), size, noise(size));
    }
    overwrite(old, image, offset);
  }
  EXPECT_GE(overwrite(old, noise(old.size())), old.size());
}

TEST_F(CheckedWrite, WhatCannotBeReadFirstIsWritten) {
  EXPECT_GE(overwrite("", noise(300 * kWrittenBlock)), 300 * kWrittenBlock);
}

}  // namespace
}  // namespace tally::test
