// The `status` and `history` verbs.

#include "shared/unicode.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/snapshot_status.hpp"
#include "userspace/programs/tallyctl/system_status.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/trial/history/history_file.hpp"
#include "userspace/trial/reconcile.hpp"
#include "userspace/trial/recorder.hpp"

namespace tally {
namespace {

Json status_json(const SystemStatus& status, const UpdateStatus& updates, const SnapshotStatus& snapshots) {
  Json json = Json::object();
  const auto add = [&](const char* key, const std::string& value) {
    if (!value.empty()) json[key] = value;
  };
  add("firmware", status.firmware);
  add("loader", status.loader);
  add("installed", status.installed);
  if (const auto& trial = status.loader_trial) {
    json["loaderTrial"] = {{"loader", trial->loader}, {"phase", trial->phase_name()}};
    if (!trial->cause.empty()) json["loaderTrial"]["cause"] = trial->cause;
  }
  add("esp", status.esp);
  add("xbootldr", status.xbootldr);
  add("booted", status.booted);
  add("reason", status.reason);
  add("blessing", status.blessing);
  if (status.counter) {
    json["try"] = status.counter->done;
    json["triesLeft"] = status.counter->left;
  }
  if (const update::Release* release = updates.on_trial()) json["releaseOnTrial"] = release->version;
  if (updates.poll.count > 0) json["lastPoll"] = updates.poll.summary();
  if (updates.trust.offer) json["offer"] = updates.trust.offer_summary(std::time(nullptr));
  add("watchdog", status.watchdog);
  add("next", status.next);
  add("degraded", status.degraded);
  json["failures"] = Json::array();
  for (const Record& failure : status.failures) json["failures"].push_back(to_json(failure));
  json["warnings"] = status.warnings;
  snapshots.add_to(json);
  return json;
}

}  // namespace

void show_status(const Options& options) {
  SystemStatus status = read_status(options);
  const UpdateStatus updates = read_update_status(options);
  if (updates.fault) status.warnings.emplace_back(updates.fault->what());
  const SnapshotStatus snapshots = SnapshotStatus::read(options);
  if (options.format != Format::Text)
    return print_json(status_json(status, updates, snapshots), options.format);

  print_field("Firmware", status.firmware);
  print_field("Loader", status.loader.empty() ? "none has reported this boot" : status.loader);
  print_field("Installed", status.installed.empty() ? "no; run 'tallyctl install'" : status.installed);
  if (const auto& trial = status.loader_trial) {
    const bool has_failed = trial->phase == LoaderTrial::Phase::Failed;
    print_field(has_failed ? "Failure" : "New loader", trial->describe(),
                has_failed ? Tone::Bad : Tone::Caution);
  }
  print_field("ESP", status.esp);
  print_field("XBOOTLDR", status.xbootldr);
  print_field("Booted", status.booted + (status.reason.empty() ? "" : " (" + status.reason + ")"),
              Tone::Strong);
  if (status.counter) {
    print_field("Trial", format_text("try {}, {} more left", status.counter->done, status.counter->left));
  }
  if (const update::Release* release = updates.on_trial())
    print_field("Release", release->version + " is on trial; 'tallyupdate status' has more", Tone::Caution);
  // An entry that is not counted is clean, which says nothing about a root on trial.
  if (status.counter || updates.on_trial() == nullptr) print_field("Blessing", status.blessing);
  print_field("Watchdog", status.watchdog);
  print_field("Next boot", status.next.empty() ? "no entry can boot" : status.next + status.next_detail);
  print_field("Degraded", status.degraded, Tone::Bad);
  print_field("Last poll", updates.poll.describe(), updates.poll.error.empty() ? Tone::Plain : Tone::Bad);
  print_field("Stale offer", updates.trust.staleness(std::time(nullptr)).value_or(""), Tone::Bad);
  for (const Record& failure : status.failures) print_field("Failure", describe(failure), Tone::Bad);
  snapshots.print();
  for (const std::string& warning : status.warnings) print_field("Warning", warning, Tone::Caution);
}

void show_login_message(const Options& options) {
  const SystemStatus status = read_status(options);
  Strings lines = SnapshotStatus::read(options).news();
  for (const Record& failure : status.passed_over)
    lines.push_back(format_text("fell back to {}, because {}", status.booted, describe(failure)));
  if (status.loader_trial && status.loader_trial->phase == LoaderTrial::Phase::Failed)
    lines.push_back(status.loader_trial->describe());
  if (!status.degraded.empty()) lines.push_back("this boot is degraded: " + status.degraded);
  const UpdateStatus updates = read_update_status(options);
  if (updates.fault) lines.emplace_back(updates.fault->what());
  const auto& history = updates.journal.history;
  if (!history.empty() &&
      (history.back().result == update::ReleaseResult::Failed || !history.back().is_whole))
    lines.push_back(describe(history.back()));
  if (lines.empty()) return;
  print_line("");
  for (const std::string& line : lines) print_line("tallyboot: " + line);
  print_line("Run 'tallyctl status' for more.");
}

void show_history(const Options& options) {
  History history = HistoryFile(options.state_directory()).read();
  SystemVariables variables = options.variables();
  std::optional<Catalog> catalog;
  try {
    catalog = read_catalog(options.partitions().volumes(), variables);
  } catch (const Error& error) {
    if (options.esp_path) throw;
    std::fputs(
        format_text("tallyctl: the latest tries may be missing: {}\n", printable(error.what())).c_str(),
        stderr);
  }
  reconcile(history, Timestamp::now(), variables, catalog ? &*catalog : nullptr);

  Json array = Json::array();
  for (const Record& record : history.records) array.push_back(to_json(record));
  if (options.format != Format::Text) return print_json(array, options.format);
  if (history.records.empty()) print_line("No trials are on record.");
  for (const Record& record : history.records) {
    print_line(format_text("{}  {}", local_time_text(record.time), describe(record)));
  }
}

}  // namespace tally
