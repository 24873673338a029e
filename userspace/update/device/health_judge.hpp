#pragma once

#include "userspace/base/words.hpp"
#include "userspace/linux/service_manager.hpp"
#include "userspace/trial/checks.hpp"
#include "userspace/trial/events.hpp"

namespace tally::update {

// What the health checks need to know about the release that they judge.
struct HealthQuery {
  // These units had failed before the release started, and do not count against it.
  Strings units_failed_before;
  bool follows_reboot = false;
  // If the loader counts the release's tries, the health unit judges each boot and spends them.
  bool is_counted_by_loader = false;
  // At boot, the deadline counts from this time on the clock. Otherwise it counts from the query.
  std::optional<Duration> boot_start;
};

struct HealthVerdict {
  enum class Kind {
    Healthy,
    Unhealthy,
    // The trial goes on, in this boot or in the next.
    Undecided,
  };

  Kind kind = Kind::Healthy;
  std::string cause = {};
  FailedChecks checks = {};
};

// Applies the health checks to a release.
class HealthJudge {
 public:
  // The host's seams must outlive it. Without `has_systemd`, no unit can have failed, and nothing is
  // compared.
  HealthJudge(Host host, HealthSettings settings, bool has_systemd);

  const HealthSettings& settings() const { return settings_; }
  // Throws if no verdict could be good, because the settings are faulty or need a systemd that is not there.
  void require_ready();
  Strings failed_units();
  // These come before a release starts, and after its commit.
  void record_expectations() const;
  void conclude_release() const;
  // Waits until the checks have held for long enough, or no longer can.
  HealthVerdict await_health(const HealthQuery& query);
  // Returns those of the checks that the running release fails. With a query, they get its time to pass.
  FailedChecks find_failing(const FailedChecks& checks,
                            const std::optional<HealthQuery>& query = std::nullopt);
  // Waits, for a while, for a package manager and for the programs that block a shutdown.
  void await_safe_moment() const;
  void notify(const Event& event) const { host_.notify(event); }
  // Runs the scripts in green.d or red.d, unless the health unit has judged this boot and run them.
  void announce(bool is_healthy) const;
  // Returns whether the system is shutting down. Units then stop through no fault of the release.
  bool is_shutting_down();

 private:
  Strings restart_failed(const FailedChecks& checks);
  std::optional<HealthVerdict> await_health_unit();
  HealthVerdict run_checks(const Strings& units_failed_before, Duration deadline);
  HealthVerdict await_other_checks(Duration deadline);

  Host host_;
  ServiceManager& systemd_ = host_.systemd;
  Clock& clock_ = host_.clock;
  HealthSettings settings_;
  bool has_systemd_;
  bool has_health_unit_judged_ = false;
};

}  // namespace tally::update
