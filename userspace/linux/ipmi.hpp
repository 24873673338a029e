#pragma once

#include "userspace/base/descriptor.hpp"

namespace tally {

// The watchdog of the management controller, through /dev/ipmi0. Each failure throws.
class IpmiTimer {
 public:
  IpmiTimer();

  void start(uint32_t seconds);
  void feed();
  void stop();

 private:
  void command(uint8_t code, std::string fields);

  Descriptor device_;
};

}  // namespace tally
