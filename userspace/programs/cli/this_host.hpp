#pragma once

#include "userspace/linux/systemd_bus.hpp"
#include "userspace/programs/cli/options.hpp"
#include "userspace/trial/host.hpp"
#include "userspace/trial/settings.hpp"

namespace tally {

// The system that the flags describe, as the health checks see it. With --root, none of it reaches the
// running one.
class ThisHost {
 public:
  // The options must outlive it.
  ThisHost(const Options& options, const Path& state_directory);
  explicit ThisHost(const Options& options) : ThisHost(options, options.state_directory()) {}
  ThisHost(const ThisHost&) = delete;

  Host& operator*() { return host_; }
  Host* operator->() { return &host_; }
  HealthSettings read_settings() const;
  // Unlike the host's own, these are also there under --root, where only their record can be read.
  const Expectations& expectations() const { return expectations_; }

 private:
  const Options& options_;
  SystemVariables variables_;
  SystemdBus systemd_;
  LinuxProbe probe_;
  MonotonicClock clock_;
  Expectations expectations_;
  Host host_;
};

// Returns whether the flags name the machine that systemd runs, and no image, chroot or other ESP.
bool is_running_system(const Options& options);

}  // namespace tally
