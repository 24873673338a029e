#pragma once

#include "efi/firmware/file_volume.hpp"
#include "efi/machine.hpp"
#include "efi/watchdog/watchdog.hpp"
#include "shared/variables.hpp"

namespace tally {

class UefiMachine final : public Machine {
 public:
  // `xbootldr` may be null.
  UefiMachine(const Firmware& firmware, Variables& variables, FileVolume& esp, FileVolume* xbootldr,
              uint64_t start_ticks)
      : firmware_(firmware),
        variables_(variables),
        esp_(esp),
        xbootldr_(xbootldr),
        start_ticks_(start_ticks) {}

  bool has_program(const AutomaticEntry& automatic) override {
    return volume_with(automatic.image) != nullptr;
  }
  Status measure(const Config& config) override;
  Status pass_random_seed() override;
  Result<std::unique_ptr<Image>> load(const Entry& entry) override;
  bool has_measured() const override;
  Result<ArmedWatchdog> arm_watchdog(uint32_t seconds) override;
  Status disarm_watchdog() override { return watchdog_->disarm(); }
  void reset() override;
  void power_off() override;
  void say(std::string_view line) override;
  std::optional<uint64_t> microseconds_since_reset() override { return to_microseconds(ticks()); }

  uint32_t milliseconds_running() override;

  std::optional<uint64_t> microseconds_at_start() { return to_microseconds(start_ticks_); }
  // Returns the processor's time stamp counter, which starts at reset.
  static uint64_t ticks();

 private:
  std::optional<uint64_t> to_microseconds(uint64_t count);
  // Returns the ESP if it has the file, or else any other volume that has it, or else null.
  FileVolume* volume_with(std::string_view path);

  const Firmware& firmware_;
  Variables& variables_;
  FileVolume& esp_;
  FileVolume* xbootldr_;
  uint64_t start_ticks_;
  std::optional<FileVolume> other_volume_;
  std::unique_ptr<Watchdog> watchdog_;
  bool loaded_any_ = false;
  uint64_t ticks_per_millisecond_ = 0;
};

}  // namespace tally
