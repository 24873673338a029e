// Boot counters in file names: STEM+LEFT[-DONE].SUFFIX.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace tally {

enum class EntryState { Good, OnTrial, Bad };

// Above this a number in a name is not a counter, as in systemd-boot.
constexpr uint32_t kMaxTries = INT32_MAX;

struct Counter {
  uint32_t left = 0;
  uint32_t done = 0;
  size_t left_width = 1;
  std::optional<size_t> done_width;  // absent in "+3"

  // Returns a counter such as "+3-0" or "+10-00". Both fields are there from the start, so counting never
  // changes the name's length.
  static Counter fresh(uint32_t tries);
  // Returns the counter after one more try. Both widths stay, so `done` stops at all nines.
  Counter after_try() const;
  Counter exhausted() const;

  bool operator==(const Counter&) const = default;
};

struct EntryName {
  std::string stem;
  std::optional<Counter> counter;
  std::string suffix;  // with its dot

  static EntryName parse(std::string_view file_name);
  std::string file_name() const;
  // Returns the file name without its counter.
  std::string id() const;
  EntryState state() const;
  // Returns this name with another counter, or with none. The suffix becomes lower case.
  EntryName with(std::optional<Counter> next) const;

  bool operator==(const EntryName&) const = default;
};

// Returns "good", "on trial, 2 tries left" or "failed".
std::string describe_state(const EntryName& name);

}  // namespace tally
