#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "shared/product.hpp"
#include "shared/settings.hpp"
#include "shared/timeout.hpp"
#include "shared/volume.hpp"

namespace tally {

constexpr std::string_view kLoaderConfPath = "/loader/loader.conf";
constexpr std::string_view kTallybootConfPath = "/loader/tallyboot.conf";
constexpr std::string_view kRandomSeedPath = "/loader/random-seed";
// A loader that is started from here is itself on trial.
constexpr std::string_view kTrialLoaderPath = "/EFI/tallyboot/trial" TALLYBOOT_ARCHITECTURE ".efi";
constexpr size_t kRandomSeedBytes = 32;

// The longest that every supported watchdog can wait.
constexpr uint32_t kMaxWatchdogSeconds = 600;
constexpr uint32_t kMinWatchdogSeconds = 5;

struct ConsoleMode {
  enum class Kind { Keep, Auto, Largest, Numbered };

  Kind kind = Kind::Keep;
  uint32_t number = 0;
};

struct Config {
  // loader.conf
  std::optional<std::string> default_entry;
  std::optional<std::string> preferred_entry;
  Timeout timeout;
  ConsoleMode console_mode;
  bool editor = true;
  bool auto_entries = true;
  bool auto_firmware = true;
  bool auto_reboot = false;
  bool auto_poweroff = false;

  // tallyboot.conf
  std::optional<uint32_t> watchdog_seconds;
  std::string trial_options;
  bool random_seed = false;

  // The very bytes that were parsed, for the TPM.
  std::optional<std::string> loader_conf;
  std::optional<std::string> tallyboot_conf;
};

// Cannot fail: a missing file gives the defaults, and a bad line goes to `problems`.
Config read_config(Volume& esp, std::vector<Problem>& problems);

// A whole entry or configuration file, refused if it is over kMaxSettingsBytes.
Result<std::string> read_settings_file(Volume& volume, std::string_view path);

}  // namespace tally
