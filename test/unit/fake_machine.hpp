// Runs the loader's own sequence on the host.
#pragma once

#include <deque>

#include "efi/machine.hpp"
#include "efi/menu/console.hpp"
#include "test/unit/fakes.hpp"

namespace tally::test {

// A wait runs out at once if no key is left.
class FakeConsole final : public Console {
 public:
  void type(std::string_view text);

  ScreenSize size() override { return {}; }
  void set_mode(const ConsoleMode& /*mode*/) override {}
  uint32_t next_mode() override { return 1; }
  void clear() override { rows_.assign(size().rows, std::u16string(size().columns, u' ')); }
  void move_to(size_t column, size_t row) override { cursor_ = {column, row}; }
  void write(std::u16string_view text, Style style) override;
  std::optional<Key> read_key(std::optional<uint32_t> milliseconds) override;

  std::deque<Key> keys;
  uint64_t waited_milliseconds = 0;
  // What showed each time that the loader waited for a key.
  Strings screens;

 private:
  std::vector<std::u16string> rows_;
  std::pair<size_t, size_t> cursor_;
};

// An entry whose options hold "returns" comes back with an error; any other takes over.
class FakeMachine final : public Machine {
 public:
  enum class Watchdog { Absent, Stoppable, Locking, Crashing };

  // Boots, through any resets, and gives the id of the entry that took over, or "nothing".
  std::string boot(const Volumes& volumes, FakeVariables& variables);
  std::string boot(FakeStorage& storage) { return boot(storage.volumes(), storage.variables); }

  bool has_program(const AutomaticEntry& automatic) override {
    return automatic.what == Automatic::Windows && has_windows;
  }
  bool is_virtual() override { return is_a_vm; }
  bool has_failed_firmware_update() override { return has_bad_firmware; }
  bool has_bitlocker() override { return has_tpm && has_windows; }
  std::string smbios_setting(std::string_view prefix) override {
    return oem_string.starts_with(prefix) ? oem_string.substr(prefix.size()) : "";
  }
  Status measure(const Config& /*config*/) override { return Done{}; }
  Status pass_random_seed() override { return Failure{"there is no entropy"}; }
  void power_off() override;
  Result<std::unique_ptr<Image>> load(const Entry& entry) override;
  bool has_measured() const override { return has_tpm && loaded_; }
  Result<ArmedWatchdog> arm_watchdog(const WatchdogRequest& request) override;
  void pause(uint32_t seconds) override;
  Status disarm_watchdog() override;
  void reset() override;
  void say(std::string_view line) override { console += std::string(line) + "\n"; }
  std::optional<uint64_t> microseconds_since_reset() override { return terminal.screens.size() * 1'000'000; }
  uint32_t milliseconds_running() override { return loading_milliseconds; }

  FakeConsole terminal;
  std::string loader_path = R"(\EFI\BOOT\BOOTX64.EFI)";
  uint32_t loading_milliseconds = 0;
  bool has_windows = false;
  bool has_setup = false;
  bool has_tpm = false;
  Watchdog watchdog = Watchdog::Absent;
  std::string watchdog_name = "i6300esb";
  bool watchdog_can_reset = true;
  bool is_a_vm = false;
  bool loses_variables = false;
  bool has_bad_firmware = false;
  // It ends when there is a platform key.
  bool has_setup_mode = false;
  std::string oem_string;

  // Of the last boot.
  std::string options;
  std::string console;
  bool watchdog_running = false;
  size_t resets = 0;

 private:
  bool loaded_ = false;
  uint32_t watchdog_seconds_ = 0;
};

}  // namespace tally::test
