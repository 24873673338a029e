#pragma once

#include "userspace/host/target.hpp"
#include "userspace/linux/systemd_bus.hpp"
#include "userspace/trial/host.hpp"
#include "userspace/trial/settings.hpp"

namespace tally {

// The system that a target describes, as the health checks see it. With --root, none of it reaches the
// running one.
class ThisHost {
 public:
  // The target must outlive it.
  ThisHost(const Target& target, const Path& state_directory);
  explicit ThisHost(const Target& target) : ThisHost(target, target.state_directory()) {}
  ThisHost(const ThisHost&) = delete;

  Host& operator*() { return host_; }
  Host* operator->() { return &host_; }
  HealthSettings read_settings() const;
  // Unlike the host's own, these are also there under --root, where only their record can be read.
  const Expectations& expectations() const { return expectations_; }

 private:
  const Target& target_;
  SystemVariables variables_;
  SystemdBus systemd_;
  LinuxProbe probe_;
  MonotonicClock clock_;
  Expectations expectations_;
  Host host_;
};

// Returns whether the target is the machine that systemd runs, and no image, chroot or other ESP.
bool is_running_system(const Target& target);

// Records what works now, before a change. It does nothing for an image, a chroot or a dry run.
void record_expectations(const Target& target);

}  // namespace tally
