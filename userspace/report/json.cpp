// The status for a program. docs/tallyctl.md and docs/updates.md list the fields.
#include "userspace/report/render.hpp"

namespace tally {
namespace {

void add_package_fields(Json& json, const PackageStatus& packages) {
  if (const snapshot::Snapshot* pending = packages.state.pending()) {
    json["changeOnTrial"] = {{"change", pending->cause}, {"snapshot", pending->number}};
    if (!packages.state.failure.empty()) json["changeOnTrial"]["failure"] = packages.state.failure;
  }
  if (packages.state.restore) json["restoring"] = packages.state.restore->snapshot;
  if (const snapshot::Undo* undo = packages.current_undo()) {
    json["undone"] = {
        {"time", undo->time},         {"change", undo->change},          {"cause", undo->cause},
        {"snapshot", undo->snapshot}, {"failedRoot", undo->failed_root}, {"files", undo->settings}};
    if (!undo->leftovers.empty()) json["undone"]["leftovers"] = undo->leftovers;
  }
  for (const snapshot::Hold& hold : packages.holds)
    json["heldBack"].push_back({{"package", hold.package}, {"version", hold.version}});
  if (!packages.warning.empty()) json["warnings"].push_back(packages.warning);
}

}  // namespace

Json render_json(const Record& record) {
  Json json{{"time", record.time}, {"entry", record.entry}};
  if (record.try_number) json["try"] = *record.try_number;
  json["verdict"] = verdict_name(record.verdict);
  if (!record.cause.empty()) json["cause"] = record.cause;
  if (record.blame) json["blame"] = kBlames[*record.blame];
  return json;
}

Json render_json(const MachineStatus& status) {
  const BootStatus& boot = status.boot;
  const ReleaseStatus& releases = status.releases;
  Json json = Json::object();
  const auto add = [&](const char* key, const std::string& value) {
    if (!value.empty()) json[key] = value;
  };
  add("firmware", boot.firmware);
  add("loader", boot.loader);
  add("installed", boot.installed);
  if (const auto& trial = boot.loader_trial) {
    json["loaderTrial"] = {{"loader", trial->loader}, {"phase", trial->phase_name()}};
    if (!trial->cause.empty()) json["loaderTrial"]["cause"] = trial->cause;
  }
  add("esp", boot.esp);
  add("xbootldr", boot.xbootldr);
  add("booted", boot.booted);
  add("reason", boot.reason);
  add("blessing", boot.blessing);
  if (boot.counter) {
    json["try"] = boot.counter->done;
    json["triesLeft"] = boot.counter->left;
  }
  if (const update::Release* release = releases.on_trial()) json["releaseOnTrial"] = release->version;
  if (releases.poll.count > 0) json["lastPoll"] = releases.poll.summary();
  if (releases.trust.offer) json["offer"] = releases.trust.offer_summary(releases.time);
  add("watchdog", boot.watchdog);
  add("next", boot.next);
  add("degraded", boot.degraded);
  json["failures"] = Json::array();
  for (const Record& failure : boot.failures) json["failures"].push_back(render_json(failure));
  json["warnings"] = boot.warnings;
  if (releases.fault) json["warnings"].push_back(releases.fault->what());
  add_package_fields(json, status.packages);
  return json;
}

Json render_json(const ReleaseStatus& status) {
  const update::Journal& journal = status.journal;
  const auto& open = journal.transaction;
  Json json{{"phase", open ? update::kPhases[open->phase] : "idle"}};
  if (!journal.kept.empty()) json["version"] = journal.installed().version;
  if (journal.kept.size() > 1) json["previous"] = journal.kept[1].version;
  if (open) json["desired"] = open->release.version;
  if (open && !open->cause.empty()) json["cause"] = open->cause;
  json["epoch"] = journal.epoch;
  json["components"] = Json::array();
  for (const update::ComponentSpec& spec : status.desired().components)
    json["components"].push_back({{"name", spec.name},
                                  {"kind", spec.kind},
                                  {"state", update::kComponentStates[status.state_of(spec)]}});
  if (const update::ReleaseRecord* last = journal.last_revert()) json["lastRevert"] = show_record(*last);
  for (const update::UnitReport& unit : status.units)
    json["units"].push_back({{"component", unit.component},
                             {"unit", unit.unit},
                             {"state", update::kUnitConditions[unit.condition]}});
  if (status.poll.count > 0) json["lastPoll"] = status.poll.summary();
  if (status.trust.offer) json["offer"] = status.trust.offer_summary(status.time);
  if (const update::WorkDone& progress = status.progress; !progress.work.empty())
    json["progress"] = {{"work", progress.work}, {"done", progress.done}, {"total", progress.total}};
  for (const update::RebootHolds::Hold& hold : status.holds)
    json["rebootHolds"].push_back({{"name", hold.name}, {"secondsLeft", hold.left.count()}});
  json["warnings"] = status.warnings;
  return json;
}

}  // namespace tally
