#pragma once

#include "userspace/base/clock.hpp"
#include "userspace/update/model/progress.hpp"

namespace tally::update {

// Shows progress on standard error: a bar on a terminal, and a line now and then anywhere else.
class Terminal final : public Progress {
 public:
  Terminal();
  ~Terminal() override { end_bar(); }

  void say(const std::string& line) override;
  void warn(const std::string& line) override;
  void show(const std::string& work, uint64_t done, uint64_t total) override;

 private:
  void end_bar();

  MonotonicClock clock_;
  bool draws_;
  bool has_bar_ = false;
  std::string work_;
  uint64_t first_done_ = 0;
  Duration started_{};
  Duration shown_{};
};

}  // namespace tally::update
