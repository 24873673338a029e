// `status`, `history`, and what the other verbs say when they end.
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyupdate/this_device.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"
#include "userspace/update/engine/every_boot.hpp"
#include "userspace/update/engine/unit_states.hpp"
#include "userspace/update/state/poll_record.hpp"

namespace tally::update {
namespace {

// What only `status` looks up, beyond the journal.
struct Observations {
  Strings warnings;
  std::vector<UnitReport> units;
  PollRecord poll;
  TrustRecord trust = {};
  int64_t time = 0;
  WorkDone progress = {};
  std::vector<RebootHolds::Hold> holds = {};
};

Observations observe(Device& device, const Journal& journal) {
  Observations seen{find_drift(device, journal),
                    report_units(device, journal),
                    PollRecord::read(device.files, device.system.root()),
                    TrustRecord::read(device.files, device.settings.state_directory),
                    device.system.time(),
                    journal.transaction ? SharedProgress::read(device.system.root()) : WorkDone(),
                    RebootHolds(device.system, device.files, device.clock).active()};
  if (const auto stale = seen.trust.staleness(seen.time)) seen.warnings.push_back(*stale);
  for (const UnitReport& unit : seen.units) {
    if (!unit.fault.empty()) seen.warnings.push_back(unit.fault);
  }
  const auto commit =
      std::find_if(journal.history.rbegin(), journal.history.rend(),
                   [](const ReleaseRecord& record) { return record.result == ReleaseResult::Committed; });
  if (commit != journal.history.rend() && !commit->is_whole) seen.warnings.push_back(describe(*commit));
  if (const auto& fault = device.settings.server.fault) seen.warnings.emplace_back(fault->what());
  return seen;
}

const Release& desired(const Journal& journal) {
  return journal.transaction ? journal.transaction->release : journal.installed();
}

std::string state_of(const Journal& journal, const ComponentSpec& spec) {
  if (!journal.transaction) return kComponentStates[ComponentState::Idle];
  const auto& changes = journal.transaction->changes;
  const auto own = std::find_if(changes.begin(), changes.end(),
                                [&](const ComponentChange& change) { return change.name == spec.name; });
  return kComponentStates[own == changes.end() ? ComponentState::Idle : own->state];
}

Json status_json(const Journal& journal, const Observations& seen) {
  const auto& open = journal.transaction;
  Json json{{"phase", open ? kPhases[open->phase] : "idle"}};
  if (!journal.kept.empty()) json["version"] = journal.installed().version;
  if (journal.kept.size() > 1) json["previous"] = journal.kept[1].version;
  if (open) json["desired"] = open->release.version;
  if (open && !open->cause.empty()) json["cause"] = open->cause;
  json["epoch"] = journal.epoch;
  json["components"] = Json::array();
  for (const ComponentSpec& spec : desired(journal).components)
    json["components"].push_back(
        {{"name", spec.name}, {"kind", spec.kind}, {"state", state_of(journal, spec)}});
  if (const ReleaseRecord* last = journal.last_revert()) json["lastRevert"] = show_record(*last);
  for (const UnitReport& unit : seen.units)
    json["units"].push_back(
        {{"component", unit.component}, {"unit", unit.unit}, {"state", kUnitConditions[unit.condition]}});
  if (seen.poll.count > 0) json["lastPoll"] = seen.poll.summary();
  if (seen.trust.offer) json["offer"] = seen.trust.offer_summary(seen.time);
  if (const WorkDone& progress = seen.progress; !progress.work.empty())
    json["progress"] = {{"work", progress.work}, {"done", progress.done}, {"total", progress.total}};
  for (const RebootHolds::Hold& hold : seen.holds)
    json["rebootHolds"].push_back({{"name", hold.name}, {"secondsLeft", hold.left.count()}});
  json["warnings"] = seen.warnings;
  return json;
}

std::string dated(const ReleaseRecord& record) {
  return format_text("{}  {}", local_time_text(record.time), describe(record));
}

std::string outcome_text(const Journal& journal, Outcome outcome) {
  const std::string release = "release " + desired(journal).version;
  const bool is_reverting = journal.transaction && journal.transaction->phase == Phase::Reverting;
  const std::string cause =
      is_reverting ? " is being reverted (" + journal.transaction->cause + ")" : " is in place";
  switch (outcome) {
    case Outcome::Idle: return "nothing to do";
    case Outcome::AlreadyInstalled: return release + " is installed already";
    case Outcome::Prepared: return release + " is prepared; 'tallyupdate start' switches to it";
    case Outcome::Updated: return release + " runs and is healthy; 'tallyupdate apply' commits it";
    case Outcome::AwaitsWindow:
      return release + " is written, and its reboot waits for the maintenance window";
    case Outcome::AwaitsReboot: return release + cause + "; reboot to go on";
    case Outcome::Rebooting: return release + cause + "; the machine is rebooting";
    case Outcome::Committed:
    case Outcome::Reverted: return describe(journal.history.back());
  }
  __builtin_unreachable();
}

}  // namespace

void print_outcome(const Options& options, const Journal& journal, Outcome outcome) {
  if (options.format == Format::Text)
    return print_line(outcome_text(journal, outcome), outcome == Outcome::Reverted ? Tone::Bad : Tone::Plain);
  Json json{{"outcome", kOutcomes[outcome]}};
  json.update(status_json(journal, {}));
  if (outcome == Outcome::Reverted) json["cause"] = journal.history.back().cause;
  print_json(json, options.format);
}

void show_status(const Options& options) {
  ThisDevice device(options);
  const Journal journal = device.journal_file().read();
  const Observations seen = observe(*device, journal);
  if (options.format != Format::Text) return print_json(status_json(journal, seen), options.format);

  print_field("Installed", journal.kept.empty() ? "no release yet" : journal.installed().version,
              Tone::Strong);
  if (journal.kept.size() > 1) print_field("Previous", journal.kept[1].version);
  if (const auto& open = journal.transaction) {
    print_field("Under way", format_text("{} ({})", open->release.version, kPhases[open->phase]),
                Tone::Caution);
    print_field("Cause", open->cause, Tone::Bad);
    if (const WorkDone& progress = seen.progress; !progress.work.empty())
      print_field("Progress",
                  format_text("{}: {} of {}", progress.work, in_units(static_cast<double>(progress.done)),
                              in_units(static_cast<double>(progress.total))));
  }
  for (const ComponentSpec& spec : desired(journal).components) {
    const std::string state = journal.transaction ? ": " + state_of(journal, spec) : "";
    print_field("Component", format_text("{} ({}){}", spec.name, spec.kind, state));
  }
  for (const UnitReport& unit : seen.units)
    print_field("Unit", format_text("{}: {}", unit.unit, kUnitConditions[unit.condition]));
  print_field("Last poll", seen.poll.describe(), seen.poll.error.empty() ? Tone::Plain : Tone::Bad);
  if (const auto& offer = seen.trust.offer)
    print_field("Offer", format_text("{}, until {}", offer->version, local_time_text(offer->expires)));
  for (const RebootHolds::Hold& hold : seen.holds)
    print_field("Reboot held", format_text("by '{}', for {} s", hold.name, hold.left.count()), Tone::Caution);
  if (const ReleaseRecord* last = journal.last_revert()) print_field("Last revert", dated(*last), Tone::Bad);
  for (const std::string& warning : seen.warnings) print_field("Warning", warning, Tone::Caution);
}

void show_history(const Options& options) {
  const Journal journal = ThisDevice(options).journal_file().read();
  Json array = Json::array();
  for (const ReleaseRecord& record : journal.history) array.push_back(show_record(record));
  if (options.format != Format::Text) return print_json(array, options.format);
  if (journal.history.empty()) print_line("No releases are on record.");
  for (const ReleaseRecord& record : journal.history) print_line(dated(record));
}

}  // namespace tally::update
