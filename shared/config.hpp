#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "shared/settings.hpp"
#include "shared/volume.hpp"

namespace tally {

constexpr std::string_view kLoaderConfPath = "/loader/loader.conf";
constexpr std::string_view kTallybootConfPath = "/loader/tallyboot.conf";

// The longest that every supported watchdog can wait.
constexpr uint32_t kMaxWatchdogSeconds = 600;
constexpr uint32_t kMinWatchdogSeconds = 5;

struct Config {
  // loader.conf
  std::optional<std::string> default_entry;
  std::optional<std::string> preferred_entry;

  // tallyboot.conf
  std::optional<uint32_t> watchdog_seconds;
  std::string trial_options;
};

// Cannot fail: a missing file gives the defaults, and a bad line goes to `problems`.
Config read_config(Volume& esp, std::vector<Problem>& problems);

// A whole entry or configuration file, refused if it is over kMaxSettingsBytes.
Result<std::string> read_settings_file(Volume& volume, std::string_view path);

}  // namespace tally
