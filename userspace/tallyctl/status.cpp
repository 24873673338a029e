// The `status` and `history` verbs.

#include "shared/order.hpp"
#include "shared/unicode.hpp"
#include "userspace/boot/bless.hpp"
#include "userspace/boot/forecast.hpp"
#include "userspace/boot/loader_files.hpp"
#include "userspace/boot/loader_trial.hpp"
#include "userspace/cli/output.hpp"
#include "userspace/health/history_file.hpp"
#include "userspace/health/reconcile.hpp"
#include "userspace/health/recorder.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/tallyctl/verbs.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally {
namespace {

struct SystemStatus {
  std::string firmware;
  std::string loader;
  std::string installed;
  std::optional<LoaderTrial> loader_trial;
  std::string esp;
  std::string xbootldr;
  std::string booted;
  std::string reason;
  std::string blessing;
  std::optional<Counter> counter;
  std::string watchdog;
  std::string next;
  std::string next_detail;
  // These say why this boot is unhealthy, and why each entry that has failed did so.
  std::string degraded;
  std::vector<Record> failures;
  // These are the failures of the entries that would have booted in place of the running one.
  std::vector<Record> passed_over;
  std::vector<std::string> warnings;
};

bool would_have_booted(const EntryFile& file, const Catalog& catalog, const Report& report) {
  const auto is_reason = [&](Reason reason) { return report.reason == reason_name(reason); };
  const bool stands_in =
      is_reason(Reason::SameOs) || is_reason(Reason::OtherKernel) || is_reason(Reason::LastResort);
  const auto index = catalog.index_of(report.started.value_or(StartedEntry()));
  if (!report.started || !index) return stands_in;
  const Entry& booted = catalog.entries[*index];
  const auto is_ahead = [&](const Entry& entry) {
    return entry.file.is_same_file(file) && comes_before_ignoring_counters(entry, booted);
  };
  return !booted.file.is_same_file(file) &&
         (stands_in || std::any_of(catalog.entries.begin(), catalog.entries.end(), is_ahead));
}

void read_records(SystemStatus& status, const Options& options, Variables& variables, Catalog& catalog) {
  History history;
  try {
    history = HistoryFile(options.state_directory()).read();
  } catch (const Error& error) {
    status.warnings.emplace_back(error.what());
  }
  const Timestamp timestamp = Timestamp::now();
  reconcile(history, timestamp, variables, &catalog);
  const Report report = read_report(variables).value_or(Report());
  for (const EntryFile* file : catalog.files()) {
    const auto is_this = [&](const SkippedEntry& skipped) { return skipped.name == file->name; };
    const bool in_doubt = file->name.counter
                              ? file->name.counter->done > 0
                              : std::any_of(report.skipped.begin(), report.skipped.end(), is_this);
    const Record* failure = history.last_failure_of(file->name.id());
    if (!in_doubt || failure == nullptr) continue;
    status.failures.push_back(*failure);
    if (would_have_booted(*file, catalog, report)) status.passed_over.push_back(*failure);
  }
  for (const Record& record : history.records) {
    const bool is_this_boot =
        record.boot_id == timestamp.boot_id && equal_any_case(record.entry, status.booted);
    const bool is_this_try = !status.counter || record.try_number == status.counter->done;
    const bool is_unhealthy = record.verdict == (status.counter ? Verdict::Failed : Verdict::Degraded);
    if (is_this_boot && is_this_try && is_unhealthy) status.degraded = record.cause;
  }
}

SystemStatus read_status(const Options& options) {
  BootPartitions partitions = options.partitions();
  const Volumes volumes = partitions.volumes();
  Efivarfs variables = options.variables();
  Catalog catalog = read_full_catalog(volumes, variables);
  const Report report = read_report(variables).value_or(Report());
  const auto text = [&](const Variable& variable) { return variables.get_text(variable).value_or(""); };

  SystemStatus status;
  status.firmware = text(var::kFirmwareType);
  if (const auto vendor = variables.get_text(var::kFirmwareInfo))
    append_words(status.firmware, "(" + *vendor + ")");
  status.loader = text(var::kInfo);
  status.installed = loader_identity(partitions[Partition::Esp].resolve(kLoaderPath)).value_or("");
  status.loader_trial = LoaderTrial::read(partitions[Partition::Esp]);
  if (status.loader_trial) status.loader_trial->reconcile(variables, Timestamp::now().boot_id);
  status.esp = partitions[Partition::Esp].root();
  if (volumes.xbootldr != nullptr) status.xbootldr = partitions[Partition::Xbootldr].root();
  status.booted = EntryName::parse(text(var::kEntrySelected)).id();
  status.reason = report.reason;
  if (report.watchdog)
    status.watchdog = format_text("{}, {} s", report.watchdog->driver, report.watchdog->seconds);
  status.warnings = report.warnings;
  const BootForecast forecast =
      forecast_boot(catalog, volumes, read_boot_preferences(catalog.config, variables));
  if (!forecast.steps.empty()) {
    const Entry* next = forecast.steps[0].entry;
    status.next = next->id;
    status.next_detail =
        format_text(" ({}): {}", describe_state(next->file.name), describe(forecast.steps[0].reason));
  }
  try {
    if (const auto booted = BootedTry::read(variables)) status.counter = booted->name.counter;
    read_records(status, options, variables, catalog);
    status.blessing = bless_word(bless_state(catalog, variables));
  } catch (const Error& error) {
    status.warnings.emplace_back(error.what());
  }
  return status;
}

Json status_json(const SystemStatus& status) {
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
  add("watchdog", status.watchdog);
  add("next", status.next);
  add("degraded", status.degraded);
  json["failures"] = Json::array();
  for (const Record& failure : status.failures) json["failures"].push_back(to_json(failure));
  json["warnings"] = status.warnings;
  return json;
}

using Labels = std::vector<std::pair<std::string_view, std::string>>;

void print_gauge(std::string_view name, std::string_view help, int64_t value, const Labels& labels = {}) {
  std::string list;
  // With the control characters gone, JSON escapes a string as Prometheus does.
  for (const auto& [key, text] : labels)
    list += format_text("{}{}={}", list.empty() ? "{" : ",", key,
                        Json(printable(text)).dump(-1, ' ', false, Json::error_handler_t::replace));
  std::fputs(format_text("# HELP tallyboot_{0} {1}\n# TYPE tallyboot_{0} gauge\ntallyboot_{0}{2} {3}\n", name,
                         help, list.empty() ? "" : list + "}", value)
                 .c_str(),
             stdout);
}

// Prints the last revert of a release, or else the last failure of an entry that came without a release.
void print_last_rollback(const SystemStatus& status, const update::Journal& journal) {
  const auto print = [](int64_t time, const std::string& version, const std::string& cause) {
    print_gauge("last_rollback_timestamp_seconds", "When a version was last given up.", time,
                {{"version", version}, {"cause", cause}});
  };
  if (const update::ReleaseRecord* record = journal.last_revert())
    return print(record->time, record->version, record->cause);
  const auto last = std::max_element(status.failures.begin(), status.failures.end(),
                                     [](const Record& a, const Record& b) { return a.time < b.time; });
  if (last != status.failures.end()) print(last->time, last->entry, last->cause);
}

}  // namespace

void show_status(const Options& options) {
  const SystemStatus status = read_status(options);
  if (options.format != Format::Text) return print_json(status_json(status), options.format);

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
  print_field("Blessing", status.blessing);
  print_field("Watchdog", status.watchdog);
  print_field("Next boot", status.next.empty() ? "no entry can boot" : status.next + status.next_detail);
  print_field("Degraded", status.degraded, Tone::Bad);
  for (const Record& failure : status.failures) print_field("Failure", describe(failure), Tone::Bad);
  for (const std::string& warning : status.warnings) print_field("Warning", warning, Tone::Caution);
}

void show_login_message(const Options& options) {
  const SystemStatus status = read_status(options);
  std::vector<std::string> lines;
  for (const Record& failure : status.passed_over)
    lines.push_back(format_text("fell back to {}, because {}", status.booted, describe(failure)));
  if (status.loader_trial && status.loader_trial->phase == LoaderTrial::Phase::Failed)
    lines.push_back(status.loader_trial->describe());
  if (!status.degraded.empty()) lines.push_back("this boot is degraded: " + status.degraded);
  LinuxFileSystem files;
  const update::Journal journal = update::JournalFile(files, options.state_directory()).read();
  if (!journal.history.empty() && journal.history.back().result == update::ReleaseResult::Failed)
    lines.push_back(describe(journal.history.back()));
  if (lines.empty()) return;
  print_line("");
  for (const std::string& line : lines) print_line("tallyboot: " + line);
  print_line("Run 'tallyctl status' for more.");
}

void show_metrics(const Options& options) {
  const SystemStatus status = read_status(options);
  LinuxFileSystem files;
  const update::Journal journal = update::JournalFile(files, options.state_directory()).read();
  const auto& open = journal.transaction;
  const bool is_trial = (status.counter && status.blessing != bless_word(BlessState::Good)) ||
                        (open && open->phase == update::Phase::WaitingActive);
  print_gauge("info", "The running entry, and the committed release.", 1,
              {{"entry", status.booted}, {"version", journal.installed().version}});
  print_gauge("trial", "Whether an entry or a release is on trial.", is_trial ? 1 : 0);
  if (status.counter && is_trial)
    print_gauge("tries_left", "The tries of the running entry after this one.", status.counter->left);
  print_gauge("degraded", "Whether this boot has failed its health checks.", status.degraded.empty() ? 0 : 1);
  if (open)
    print_gauge("update_info", "The release that is under way.", 1,
                {{"version", open->release.version}, {"phase", update::kPhases[open->phase]}});
  print_last_rollback(status, journal);
}

void show_history(const Options& options) {
  History history = HistoryFile(options.state_directory()).read();
  Efivarfs variables = options.variables();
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
