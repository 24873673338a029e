#pragma once

#include "userspace/health/host.hpp"
#include "userspace/health/settings.hpp"
#include "userspace/update/journal.hpp"

namespace tally::update {

// The transaction stays as it is, and a later run goes on with it.
class Postponed : public Error {
 public:
  using Error::Error;
};

// The health checks, as an update needs them.
class Judge {
 public:
  virtual ~Judge() = default;

  // Throws if no verdict could be good.
  virtual void check_ready() = 0;
  virtual Strings failed_units() = 0;
  // Returns if the system is healthy. Throws the cause if it is not, or Postponed if the trial goes on.
  virtual void await_health(const Transaction& transaction, bool follows_reboot) = 0;
  virtual std::string why_failed(const std::string& entry) = 0;
  // Whether a failed system is to stay up, for a person to look at.
  virtual bool wants_to_stay() = 0;
  // Units stop then, through no fault of the release.
  virtual bool is_shutting_down() = 0;
};

class HealthJudge final : public Judge {
 public:
  // Without `has_systemd`, no unit can have failed. `since` starts the deadline; by default each wait does.
  HealthJudge(Host& host, HealthSettings settings, bool has_systemd, std::optional<Duration> since);

  void check_ready() override;
  Strings failed_units() override;
  void await_health(const Transaction& transaction, bool follows_reboot) override;
  std::string why_failed(const std::string& entry) override;
  bool wants_to_stay() override { return settings_.on_failure == OnFailure::Stay; }
  bool is_shutting_down() override;
  // Moves the deadline by the time that start-up has spent on a passphrase or a file system check.
  void allow_for(Duration pause) {
    if (since_) *since_ += pause;
  }

 private:
  bool has_passed_its_trial();
  void run_checks(const Strings& already_failed, Duration deadline);
  void await_other_checks(Duration deadline);

  Host& host_;
  HealthSettings settings_;
  bool has_systemd_;
  std::optional<Duration> since_;
};

}  // namespace tally::update
