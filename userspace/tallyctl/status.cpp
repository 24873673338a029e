// The `status` and `history` verbs.
#include <fmt/chrono.h>

#include "shared/unicode.hpp"
#include "userspace/boot/bless.hpp"
#include "userspace/boot/install.hpp"
#include "userspace/boot/outlook.hpp"
#include "userspace/health/catch_up.hpp"
#include "userspace/health/history_file.hpp"
#include "userspace/health/recorder.hpp"
#include "userspace/tallyctl/output.hpp"
#include "userspace/tallyctl/verbs.hpp"

namespace tally {
namespace {

struct SystemStatus {
  std::string firmware;
  std::string loader;
  std::string installed;
  std::string esp;
  std::string xbootldr;
  std::string booted;
  std::string reason;
  std::string blessing;
  std::optional<Counter> counter;
  std::string watchdog;
  std::string next;
  std::string next_detail;
  // Why this boot is unhealthy, and why each entry that has failed did.
  std::string degraded;
  std::vector<Record> failures;
  std::vector<std::string> warnings;
};

void read_records(SystemStatus& status, const Options& options, Variables& variables, Catalog& catalog) {
  History history;
  try {
    history = HistoryFile(options.state_directory()).read();
  } catch (const Error& error) {
    status.warnings.emplace_back(error.what());
  }
  const Moment moment = Moment::now();
  catch_up(history, moment, variables, &catalog);
  const Report report = read_report(variables).value_or(Report());
  for (const EntryFile* file : catalog.files()) {
    const auto is_this = [&](const SkippedEntry& skipped) { return skipped.name == file->name; };
    const bool in_doubt = file->name.counter
                              ? file->name.counter->done > 0
                              : std::any_of(report.skipped.begin(), report.skipped.end(), is_this);
    const Record* failure = history.last_failure_of(file->name.id());
    if (in_doubt && failure != nullptr) status.failures.push_back(*failure);
  }
  for (const Record& record : history.records) {
    const bool is_this_boot = record.boot_id == moment.boot_id && equal_any_case(record.entry, status.booted);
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
  status.esp = partitions[Partition::Esp].root();
  if (volumes.xbootldr != nullptr) status.xbootldr = partitions[Partition::Xbootldr].root();
  status.booted = EntryName::parse(text(var::kEntrySelected)).id();
  status.reason = report.reason;
  if (report.watchdog)
    status.watchdog = fmt::format("{}, {} s", report.watchdog->driver, report.watchdog->seconds);
  status.warnings = report.warnings;
  const Outlook outlook = look_ahead(catalog, volumes, read_wishes(catalog.config, variables));
  if (const Entry* next = outlook.first()) {
    status.next = next->id;
    status.next_detail =
        fmt::format(" ({}): {}", describe_state(next->file.name), describe(outlook.steps[0].reason));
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

}  // namespace

void show_status(const Options& options) {
  const SystemStatus status = read_status(options);
  if (options.format != Format::Text) return print_json(status_json(status), options.format);

  print_field("Firmware", status.firmware);
  print_field("Loader", status.loader.empty() ? "none has reported this boot" : status.loader);
  print_field("Installed", status.installed.empty() ? "no; run 'tallyctl install'" : status.installed);
  print_field("ESP", status.esp);
  print_field("XBOOTLDR", status.xbootldr);
  print_field("Booted", status.booted + (status.reason.empty() ? "" : " (" + status.reason + ")"),
              Tone::Strong);
  if (status.counter) {
    print_field("Trial", fmt::format("try {}, {} more left", status.counter->done, status.counter->left));
  }
  print_field("Blessing", status.blessing);
  print_field("Watchdog", status.watchdog);
  print_field("Next boot", status.next.empty() ? "no entry can boot" : status.next + status.next_detail);
  print_field("Degraded", status.degraded, Tone::Bad);
  for (const Record& failure : status.failures) print_field("Failure", describe(failure), Tone::Bad);
  for (const std::string& warning : status.warnings) print_field("Warning", warning, Tone::Caution);
}

void show_history(const Options& options) {
  History history = HistoryFile(options.state_directory()).read();
  Efivarfs variables = options.variables();
  std::optional<Catalog> catalog;
  try {
    catalog = read_catalog(options.partitions().volumes(), variables);
  } catch (const Error& error) {
    if (options.esp_path) throw;
    fmt::print(stderr, "tallyctl: the latest tries may be missing: {}\n", printable(error.what()));
  }
  catch_up(history, Moment::now(), variables, catalog ? &*catalog : nullptr);

  Json array = Json::array();
  for (const Record& record : history.records) array.push_back(to_json(record));
  if (options.format != Format::Text) return print_json(array, options.format);
  if (history.records.empty()) print_line("No trials are on record.");
  for (const Record& record : history.records) {
    print_line(fmt::format("{:%F %T}  {}", fmt::localtime(record.time), describe(record)));
  }
}

}  // namespace tally
