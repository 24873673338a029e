#pragma once

#include <cstdint>
#include <string>

namespace tally::update {

// How far the present piece of work has come, in bytes.
struct WorkDone {
  std::string work;
  uint64_t done = 0;
  uint64_t total = 0;

  bool operator==(const WorkDone&) const = default;
};

// What a person who watches an update is told.
class Progress {
 public:
  virtual ~Progress() = default;

  virtual void say(const std::string& line) = 0;
  virtual void warn(const std::string& line) = 0;
  // Shows how far some work has come, and may be called often. The work ends when `done` reaches `total`.
  virtual void show(const std::string& work, uint64_t done, uint64_t total) = 0;
};

}  // namespace tally::update
