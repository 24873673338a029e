#include "userspace/trial/expectations/expectations.hpp"

#include "userspace/base/descriptor.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/trial/expectations/port.hpp"
#include "userspace/trial/expectations/stamps.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally {
namespace {

constexpr StateFormat kExpectedFormat{size_t{64} * 1024 * 1024, OnDamage::Rebuild,
                                      "the next change or good boot writes a new one"};

// Early in a boot, and in an offline update, the machine does not show what it normally runs.
bool shows_its_services(const Machinery& machine) {
  return !check_startup(machine.systemd).is_failure() && !is_symlink(machine.root / "system-update") &&
         !is_symlink(machine.root / "etc/system-update");
}

// Replaces one of the same name. It keeps each kind together, for the sake of the list and of a cause.
void put_by_kind(std::vector<Expectation>& all, Expectation expectation) {
  if (const auto same = std::ranges::find(all, expectation.name, &Expectation::name); same != all.end()) {
    *same = std::move(expectation);
    return;
  }
  const auto last = std::ranges::find(all.rbegin(), all.rend(), expectation.kind, &Expectation::kind);
  all.insert(last == all.rend() ? all.begin() : last.base(), std::move(expectation));
}

// The port was open when the last change ended, and is not now, though its service runs on.
bool was_closed_by_hand(const Expectation& port, Survey& survey) {
  if (port.kind != kPortKind.word || port.is_lost || !survey.is_same_boot ||
      survey.record.phase == ChangePhase::Running || is_served(port, survey.listeners()))
    return false;
  const UnitStatus owner = survey.machine.systemd.unit(port.unit);
  return owner.state == UnitState::Active && !owner.has_job;
}

// Returns whether the run has removed the service's package, or that of a unit that pulled it in.
bool was_removed(const Expectation& service, Survey& survey) {
  ServiceManager& systemd = survey.machine.systemd;
  const auto is_unit_file = [](const std::string& file) {
    return file.ends_with(".service") || file.ends_with(".socket");
  };
  const auto is_gone = [&](const std::string& unit) {
    std::error_code error;
    return unit.ends_with(".service") && !is_regular_file(survey.in_root(systemd.file_of(unit)), error);
  };
  // An interpreter's old version may go while the service stays, whether or not that works.
  const Strings missing = survey.missing_files(service);
  return std::ranges::any_of(missing, is_unit_file) ||
         (!missing.empty() && systemd.unit(service.name).state == UnitState::Inactive) ||
         std::ranges::any_of(service.facts.value("startedBy", Strings()), is_gone);
}

// Returns the names of the expectations that have gone with the packages that the run has removed.
std::set<std::string> find_removed(Removals removals, Survey& survey) {
  std::set<std::string> names;
  if (removals == Removals::None) return names;
  for (const Expectation& service : survey.record.expectations) {
    if (service.kind == kServiceKind.word && was_removed(service, survey)) names.insert(service.name);
  }
  for (const Expectation& port : survey.record.expectations) {
    // Nobody has asked for the packages that an upgrade removes, so their public ports need a successor.
    if (port.kind != kPortKind.word ||
        (removals == Removals::ByUpgrade && port.facts.at("reach") != "loopback"))
      continue;
    // A package may also have added a port to another's service.
    if (names.contains(port.unit) || (!port.is_lost && !is_served(port, survey.listeners()) &&
                                      survey.machine.systemd.unit(port.unit).state == UnitState::Active))
      names.insert(port.name);
  }
  return names;
}

}  // namespace

Expectations::Expectations(Machinery machine, const Path& state_directory,
                           std::function<std::string()> boot_id)
    : machine_(std::move(machine)),
      file_(state_directory / "expected.json", kExpectedFormat),
      history_(state_directory),
      boot_id_(std::move(boot_id)) {}

bool Expectations::has_record() const {
  std::error_code error;
  return exists(file_.path(), error);
}

ExpectationRecord Expectations::preview() const {
  return renew(read().value_or(ExpectationRecord()));
}

std::optional<Comparison> Expectations::compare() const {
  std::optional<ExpectationRecord> record = read();
  if (!record) return std::nullopt;
  Comparison comparison{{}, std::move(*record)};
  Survey survey(machine_, comparison.record, boot_id_());
  for (const Expectation& expectation : comparison.record.expectations)
    comparison.findings.push_back(survey.check(expectation));
  return comparison;
}

// Returns what works now, together with what does not and is still owed.
ExpectationRecord Expectations::renew(const ExpectationRecord& last, bool is_fresh_boot) const {
  Survey survey(machine_, last, boot_id_());
  survey.is_fresh_boot = is_fresh_boot;
  const bool is_open = !is_fresh_boot && last.phase != ChangePhase::Judged;
  const bool is_on_trial = (is_open && !survey.is_same_boot) || !shows_its_services(machine_);
  const FailedChecks awaited = history_.shared_failures();

  ExpectationRecord next{boot_id_(), last.phase, is_open && last.has_snapshot, survey.observe_all()};
  next.stamps = survey.stamps();
  next.known_services =
      is_open ? last.known_services : machine_.systemd.list_units(UnitFilter::Loaded, "*.service");
  if (is_open) next.excused_units = last.excused_units;
  if (is_open) next.broken_units = last.broken_units;
  if (is_open) next.changed_by_runs = last.changed_by_runs;
  for (Expectation& now : next.expectations) {
    const Expectation* before = survey.is_same_boot ? last.find(now.name) : nullptr;
    // A reboot has put earlier edits into effect.
    if (survey.is_same_boot) now.edits = survey.edits_of(before != nullptr ? *before : now);
    now.is_touched = is_open && before != nullptr && before->is_touched;
  }
  for (Expectation before : last.expectations) {
    const Expectation* now = next.find(before.name);
    if (now != nullptr && now->facts == before.facts && !before.is_touched && !before.is_lost) continue;
    Finding finding = survey.check(before);
    // A port is still open while its disabled service runs on.
    if (const Expectation* unit = last.find(before.unit);
        now == nullptr && finding.status == CheckStatus::Passing && unit != nullptr)
      finding.status = survey.check(*unit).status;
    if (finding.status == CheckStatus::Warning && is_open) next.excused_units.insert(before.name);
    const bool is_owed = is_on_trial || finding.origin == Origin::Packages ||
                         (is_open && (before.is_lost || finding.origin != Origin::Outside) &&
                          !was_closed_by_hand(before, survey)) ||
                         std::ranges::count(awaited, before.name, &FailedCheck::name) > 0;
    // It works for now, but a run has seen to it that it would not come back.
    const bool is_doomed =
        is_open && before.is_touched && now == nullptr && finding.status == CheckStatus::Passing;
    if (!(finding.is_failure() && is_owed) && !is_doomed) continue;
    before.edits = survey.edits_of(before);
    before.is_lost |= is_on_trial && finding.origin == Origin::Outside;
    put_by_kind(next.expectations, std::move(before));
  }
  for (const std::string& unit : is_on_trial ? Strings() : foreign_failed_units(machine_.systemd)) {
    if (!next.broken_units.contains(unit)) next.excused_units.insert(unit);
  }
  return next;
}

void Expectations::update(const std::function<void(ExpectationRecord&)>& change) const try {
  const Descriptor lock = lock_state(file_.path().parent_path());
  ExpectationRecord record = file_.read_to_change();
  change(record);
  file_.write(record);
} catch (const std::exception& error) {
  log(Priority::Warning, format_text("cannot record what works now: {}", error.what()));
}

void Expectations::begin_run(bool has_snapshot) const {
  update([&](ExpectationRecord& record) {
    record = renew(record);
    record.phase = ChangePhase::Running;
    record.has_snapshot = has_snapshot;
  });
}

void Expectations::end_run(Removals removals) const {
  update([&](ExpectationRecord& record) {
    if (record.phase != ChangePhase::Running) return;
    Survey survey(machine_, record, boot_id_());
    const std::set<std::string> removed = find_removed(removals, survey);
    std::vector<Expectation> kept;
    for (Expectation expectation : record.expectations) {
      const Strings missing = survey.missing_files(expectation);
      if (removed.contains(expectation.name)) continue;
      if (!survey.changes_to(expectation).empty()) {
        expectation.is_touched = true;
        expectation.edits.clear();
      }
      expectation.is_lost = survey.check(expectation).is_failure();
      std::erase_if(expectation.files,
                    [&](const std::string& file) { return std::ranges::count(missing, file) > 0; });
      kept.push_back(std::move(expectation));
    }
    record.excused_units.insert(removed.begin(), removed.end());
    for (const std::string& unit : foreign_failed_units(machine_.systemd)) {
      if (!record.excused_units.contains(unit)) record.broken_units.insert(unit);
    }
    for (std::string& setting : changed_settings(record.stamps, survey.stamps()))
      record.changed_by_runs.insert(std::move(setting));
    record.stamps = survey.stamps();
    record.expectations = std::move(kept);
    record.phase = ChangePhase::AwaitsVerdict;
  });
}

void Expectations::begin_change() const {
  update([&](ExpectationRecord& record) {
    // A kernel's hook is a part of the run.
    if (record.phase == ChangePhase::Running && machine_.probe.package_manager()) return;
    record = renew(record);
    record.phase = ChangePhase::AwaitsVerdict;
  });
}

void Expectations::accept_restore() const {
  if (!has_record()) return;
  update([&](ExpectationRecord& record) {
    record.stamps = with_stamps_of(record.changed_by_runs, stamp_settings(machine_.root), record.stamps);
  });
}

void Expectations::drop_closed_ports() const {
  if (!has_record()) return;
  update([&](ExpectationRecord& record) {
    const ExpectationRecord before = record;
    Survey survey(machine_, before, boot_id_());
    std::erase_if(record.expectations,
                  [&](const Expectation& port) { return was_closed_by_hand(port, survey); });
  });
}

bool Expectations::is_changed_in_this_boot(const ExpectationRecord& record) const {
  return record.phase != ChangePhase::Judged && record.boot_id == boot_id_();
}

void Expectations::conclude_good_boot() const {
  update([&](ExpectationRecord& record) {
    if (is_changed_in_this_boot(record)) return;
    record = renew(record, true);
    record.phase = ChangePhase::Judged;
  });
}

void Expectations::conclude_degraded_boot() const {
  update([&](ExpectationRecord& record) {
    if (!is_changed_in_this_boot(record)) record.phase = ChangePhase::Judged;
  });
}

void Expectations::conclude_release() const {
  update([&](ExpectationRecord& record) {
    record.phase = ChangePhase::Judged;
    record = renew(record);
  });
}

}  // namespace tally
