// snapshots.toml. docs/snapshots.md describes the keys.
#pragma once

#include <cstdint>

#include "userspace/base/error.hpp"

namespace tally::snapshot {

// Snapshots are taken if this file is in the configuration directory.
constexpr const char* kSettingsFile = "snapshots.toml";
constexpr std::string_view kDefaultSettings =
    R"(# With this file here, the root is snapshotted before each run of apt. These are the defaults.

# If the health checks fail after dpkg, "report" leaves the verdict to the next boot, and "reboot" goes back at once.
#on_failure = "report"

# This many snapshots are kept. Older ones go sooner while less of the disk than this is free.
#keep = 2
#min_free_percent = 10
)";

enum class AfterFailedChecks { Report, Reboot };

struct Settings {
  AfterFailedChecks on_failure = AfterFailedChecks::Report;
  uint32_t keep = 2;
  uint32_t min_free_percent = 10;

  // Returns the defaults if there is no file, and throws at the first fault.
  static Settings read(const Path& config_directory);
};

}  // namespace tally::snapshot
