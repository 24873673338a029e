#include "userspace/trial/checks.hpp"

#include "userspace/linux/mount_table.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/trial/recorder.hpp"

namespace tally {
namespace {

// greenboot's scripts have no limit of their own, so they get the time to the deadline, and at least this.
constexpr Duration kShortestScriptLimit = std::chrono::seconds(30);

bool lists(const std::vector<std::string>& names, const std::string& name) {
  return std::find(names.begin(), names.end(), name) != names.end();
}

// These fail when a lease is late, though their client goes on asking for it.
bool waits_for_a_lease(const std::string& unit) {
  return contains(unit, "-wait-online") || unit == "networking.service" || unit.starts_with("ifup@");
}

// Whatever fails during an outage may do so for lack of the network.
void attribute_to_outage(Findings& findings) {
  const auto is_outage = [](const Finding& finding) {
    return finding.is_failure() && finding.origin == Origin::Outside;
  };
  if (std::ranges::none_of(findings.all, is_outage)) return;
  for (Finding& finding : findings.all) {
    if (finding.origin == Origin::Machine && !finding.is_absent && !finding.blocks_other_checks())
      finding.origin = Origin::Outside;
  }
}

}  // namespace

bool is_compared(const Expectation& expectation, const HealthSettings& settings) {
  return settings.compare && !settings.ignores(expectation.name) &&
         (expectation.unit.empty() || !settings.ignores(expectation.unit));
}

Checks::Checks(Host& host, const HealthSettings& settings, Occasion occasion, std::optional<Strings> excused)
    : host_(host),
      settings_(settings),
      occasion_(occasion),
      excused_(std::move(excused)),
      expectations_(host.expectations),
      greenboot_(settings.greenboot_dirs) {
  const bool compares = settings.compare && expectations_ != nullptr && expectations_->has_record();
  if (occasion == Occasion::Boot || settings.needs_systemd() || compares) systemd_ = &host.systemd;
}

Findings Checks::evaluate(Duration time_left, CheckScope scope) {
  Findings findings;
  try {
    bool started = true;
    if (systemd_ != nullptr) {
      findings.all.push_back(check_startup(*systemd_));
      started = findings.healthy();
      for (const std::string& unit : settings_.units)
        findings.all.push_back(with_last_failure(check_unit(*systemd_, unit, systemd_->unit(unit))));
    }
    const ExpectationRecord record = started ? compare(findings) : ExpectationRecord();
    if (systemd_ != nullptr && settings_.no_failed_units) check_failed_units(findings, record, started);
    for (const std::string& fault : settings_.faults) {
      findings.all.push_back(
          {"configuration", started ? CheckStatus::FailedForGood : CheckStatus::Failing, fault});
    }
    if (scope == CheckScope::All || (started && !findings.has(CheckStatus::FailedForGood)))
      run_commands(findings, time_left, scope);
    attribute_to_outage(findings);
    findings.is_paused = !findings.healthy() &&
                         ((systemd_ != nullptr && is_startup_paused(*systemd_)) ||
                          (expectations_ != nullptr && expectations_->machine().probe.package_manager()));
  } catch (const std::exception& error) {
    findings.all.push_back({kChecksOwnFault, CheckStatus::Failing, error.what()});
  }
  if (occasion_ == Occasion::PackageRun)
    std::erase_if(findings.all, [](const Finding& finding) { return finding.check == kStartupCheck; });
  return findings;
}

Finding Checks::with_last_failure(Finding finding) {
  std::string& last_failure = last_failures_[finding.check];
  if (!finding.last_failure.empty()) last_failure = finding.last_failure;
  if (finding.is_failure() && !finding.is_absent && !last_failure.empty())
    finding.detail += ": it " + last_failure;
  finding.last_failure = last_failure;
  return finding;
}

// Returns the record that it has compared with, or an empty one.
ExpectationRecord Checks::compare(Findings& findings) {
  if (expectations_ == nullptr || !settings_.compare) return {};
  std::optional<Comparison> comparison;
  try {
    comparison = expectations_->compare();
  } catch (const std::exception& error) {
    if (Error::from(error).code() == ErrorCode::NoSystemd) throw;
    // A record that cannot be read is no fault of the version on trial.
    findings.all.push_back({"expectations", CheckStatus::Warning, error.what()});
  }
  if (!comparison) return {};
  for (size_t i = 0; i < comparison->findings.size(); ++i) {
    const Expectation& expectation = comparison->record.expectations[i];
    if (is_compared(expectation, settings_) && !lists(settings_.units, expectation.name))
      findings.all.push_back(with_last_failure(std::move(comparison->findings[i])));
  }
  return std::move(comparison->record);
}

void Checks::check_failed_units(Findings& findings, const ExpectationRecord& record, bool started) {
  const std::vector<std::string> failed = foreign_failed_units(*systemd_);
  // The history is read late, since /var may not be mounted yet.
  const Strings baseline =
      failed.empty() || excused_ ? excused_.value_or(Strings()) : Recorder(host_).baseline();
  const std::vector<MountLine> fstab = failed.empty() || expectations_ == nullptr
                                           ? std::vector<MountLine>()
                                           : read_fstab(expectations_->machine().root);
  const bool compares_links = std::ranges::count(record.expectations, kLinkKind.word, &Expectation::kind) > 0;
  bool any_counts = false;
  for (const std::string& unit : failed) {
    const auto own = std::ranges::find(findings.all, unit, &Finding::check);
    any_counts |= own != findings.all.end() && own->is_failure();
    if (settings_.ignores(unit) || (own != findings.all.end() && own->status != CheckStatus::Passing))
      continue;
    const auto mount = std::ranges::find(fstab, unit, &MountLine::unit);
    const bool is_mount = mount != fstab.end();
    Finding finding{unit, CheckStatus::Warning, unit + " failed"};
    if (lists(baseline, unit)) {
      finding.detail += ", as it did on the last good boot";
    } else if (record.excused_units.contains(unit)) {
      finding.detail += ", and was not running before the change";
    } else if (!(is_mount && mount->is_optional) && !(compares_links && waits_for_a_lease(unit))) {
      finding = {unit, CheckStatus::Failing,
                 describe_unit_fault(unit, "failed", systemd_->runs_of(unit).last_failure)};
      if (waits_for_a_lease(unit) || (is_mount && mount->is_remote)) finding.origin = Origin::Outside;
      any_counts = true;
    }
    findings.all.push_back(std::move(finding));
  }
  if (started && !any_counts)
    findings.all.push_back({"failed units", CheckStatus::Passing, "no unit has newly failed"});
}

void Checks::run_commands(Findings& findings, Duration time_left, CheckScope scope) {
  for (const CommandCheck& check : settings_.checks) {
    const CommandResult result = run_command(check.command, check.timeout);
    findings.all.push_back(
        {check.name, result.failure ? CheckStatus::Failing : CheckStatus::Passing,
         format_text("check '{}' {}", check.name, result.failure ? result.cause() : "passed")});
  }
  for (Finding& finding : greenboot_.check(std::max(time_left, kShortestScriptLimit), scope)) {
    findings.all.push_back(std::move(finding));
  }
}

}  // namespace tally
