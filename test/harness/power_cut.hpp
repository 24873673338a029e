// Replays a log of disk writes sector by sector, and boots the loader on each state that a power cut could
// leave.
#pragma once

#include "test/harness/disk.hpp"
#include "test/harness/qemu.hpp"

namespace tally::test {

class PowerCuts {
 public:
  // A directory sector holds 16 slots. Each place for the entry's name is laid out with and without a
  // fallback.
  static constexpr size_t kAlignments = 16;
  static constexpr size_t kLayouts = 2 * kAlignments;
  // As long as kernel-install makes them, so that the name takes six slots.
  static constexpr std::string_view kStem = "6a9857a393724b7a981ebb5b8495b9ea-6.12.10-amd64";

  struct Result {
    size_t states = 0;
    size_t torn = 0;  // the loader found the entry lost or doubled, and repaired it
    Strings faults;
    // For each layout, the highest count that the entry has been started with. It must never go down.
    std::vector<uint32_t> tries_done = std::vector<uint32_t>(kLayouts);

    std::string summary(const std::string& operation) const;
  };

  // Lays out one partition for each layout. The entry is kStem, then `counter`, then ".conf". Under
  // U-Boot, the names that move are those of the variable files, which only the layouts with a fallback have
  // yet.
  explicit PowerCuts(const std::string& counter, FirmwareMake firmware = FirmwareMake::Edk2);

  const Disk& disk() const { return disk_; }
  Path log() const { return workspace_ / "writes.log"; }
  // Runs the loader that often on each partition, and logs its writes.
  void run_loader(size_t times = 1) const;
  Result replay() const;

 private:
  struct State {
    size_t layout;
    size_t sectors_written;
    std::string bytes;
  };

  void boot_batch(std::vector<State>& states, Result& result) const;

  FirmwareMake firmware_;
  Workspace workspace_;
  Disk disk_{workspace_ / "layouts.img"};
  Strings originals_;
};

}  // namespace tally::test
