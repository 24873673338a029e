// What the loader tells the OS beyond the Boot Loader Interface.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "shared/counter.hpp"
#include "shared/volume.hpp"

namespace tally {

struct SkippedEntry {
  EntryName name;  // with the counter as the attempt left it
  std::string cause;
  // Tells it from an entry of the same name on another partition or disk, and from another profile.
  std::string fingerprint;
};

// It tells two files of one id apart, under whichever counter they have by now.
struct StartedEntry {
  std::string id;
  uint32_t checksum = 0;
};

// The try that this boot spent.
struct CountedTry {
  Partition partition = Partition::Esp;
  EntryName name;  // after counting, whether on disk or in NVRAM
  std::optional<uint32_t> checksum;
};

struct ArmedWatchdog {
  std::string driver;  // the Linux module that can take it over
  uint32_t seconds = 0;
  std::optional<uint16_t> tco_port;  // lets userspace feed an Intel TCO timer without that module
};

struct Report {
  std::string reason;  // the plan's word for why this entry was started
  std::optional<StartedEntry> started;
  std::optional<CountedTry> counted;
  // Set only if rebooting out of this try makes progress: it was counted, and this entry is still to come.
  std::optional<std::string> fallback;
  std::optional<ArmedWatchdog> watchdog;
  std::vector<SkippedEntry> skipped;
  std::vector<std::string> warnings;

  // Small enough for any firmware's variable store: rows that do not fit are dropped.
  std::string serialize() const;
  static std::optional<Report> parse(std::string_view text);
};

}  // namespace tally
