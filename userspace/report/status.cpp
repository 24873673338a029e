#include "userspace/report/status.hpp"

#include "shared/order.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/packages/session.hpp"
#include "userspace/trial/history/history_file.hpp"
#include "userspace/trial/reconcile.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally {
namespace {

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

void read_records(BootStatus& status, const Target& target, Variables& variables, Catalog& catalog) {
  History history;
  try {
    history = HistoryFile(target.state_directory()).read();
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
    const bool is_unhealthy =
        record.verdict == Verdict::Degraded || (status.counter && record.verdict == Verdict::Failed);
    if (is_this_boot && is_this_try && is_unhealthy) status.degraded = record.cause;
  }
}

BootStatus read_boot_status(const Target& target) {
  BootPartitions partitions = target.partitions();
  const Volumes volumes = partitions.volumes();
  SystemVariables variables = target.variables();
  Catalog catalog = read_full_catalog(volumes, variables);
  const Report report = read_report(variables).value_or(Report());
  const auto text = [&](const Variable& variable) { return variables.get_text(variable).value_or(""); };

  BootStatus status;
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
    status.watchdog = format_text("{}, {} s{}", report.watchdog->driver, report.watchdog->seconds,
                                  report.watchdog->span == WatchdogSpan::Trial ? ", for the trial" : "");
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
    read_records(status, target, variables, catalog);
    status.blessing = bless_word(bless_state(catalog, variables));
  } catch (const Error& error) {
    status.warnings.emplace_back(error.what());
  }
  return status;
}

PackageStatus read_package_status(const Target& target) {
  PackageStatus status;
  try {
    // An ESP that was named may belong to an image, and this machine's packages say nothing about that.
    if (target.root || !target.esp_path) status.holds = snapshot::read_holds(target.root.value_or("/"));
    status.state = snapshot::State::file(target.state_directory() / snapshot::kSnapshotStateCopy)
                       .read()
                       .value_or(snapshot::State());
  } catch (const std::exception& error) {
    status.warning = error.what();
  }
  return status;
}

}  // namespace

const snapshot::Undo* PackageStatus::current_undo() const {
  return state.undo && !state.undo->is_superseded ? &*state.undo : nullptr;
}

const update::Release* ReleaseStatus::on_trial() const {
  const auto& open = journal.transaction;
  return open && open->phase == update::Phase::WaitingActive ? &open->release : nullptr;
}

const update::Release& ReleaseStatus::desired() const {
  return journal.transaction ? journal.transaction->release : journal.installed();
}

update::ComponentState ReleaseStatus::state_of(const update::ComponentSpec& spec) const {
  if (!journal.transaction) return update::ComponentState::Idle;
  const auto& changes = journal.transaction->changes;
  const auto own = std::ranges::find(changes, spec.name, &update::ComponentChange::name);
  return own == changes.end() ? update::ComponentState::Idle : own->state;
}

ReleaseStatus read_release_status(const Target& target) {
  LinuxFileSystem files;
  ReleaseStatus status;
  status.poll = update::PollRecord::read(files, target.in_root("/"));
  status.trust = update::TrustRecord::read(files, target.state_directory());
  status.time = std::time(nullptr);
  try {
    status.journal = update::JournalFile(files, target.state_directory()).read();
  } catch (const Error& error) {
    status.fault = error;
  }
  return status;
}

MachineStatus read_status(const Target& target) {
  MachineStatus status{{}, read_package_status(target), read_release_status(target)};
  try {
    status.boot = read_boot_status(target);
  } catch (const Error& error) {
    status.boot.fault = error;
  }
  return status;
}

}  // namespace tally
