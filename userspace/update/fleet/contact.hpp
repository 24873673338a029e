#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/fleet/schedule.hpp"
#include "userspace/update/state/poll_record.hpp"
#include "userspace/update/transport/server_link.hpp"

namespace tally::update {

// What one poll shares with the servers that it speaks to.
struct Contact {
  Device& device;
  Schedule& schedule;
  PollRecord record = PollRecord::read(device.files, device.system.root());

  Duration interval() const;
  ServerLink make_link() const;
  // Returns the name by which a server knows this device.
  std::string device_id() const;
  // A failure is only a warning.
  void save_record() const;
};

}  // namespace tally::update
