#include "userspace/trial/recorder.hpp"

#include <algorithm>

#include "userspace/linux/journal.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally {
namespace {

constexpr std::string_view kVerdictMessageId = "b0f3c1d6a52e4c7f9d18e6a4370c5b92";

void log_record(const Record& record) {
  std::vector<std::string> fields{
      format_text("MESSAGE_ID={}", kVerdictMessageId), "TALLYBOOT_ENTRY=" + record.entry,
      format_text("TALLYBOOT_VERDICT={}", verdict_name(record.verdict)), "TALLYBOOT_CAUSE=" + record.cause};
  if (record.try_number) fields.push_back("TALLYBOOT_TRY=" + decimal(*record.try_number));
  const bool is_fine = record.verdict == Verdict::Good || record.verdict == Verdict::Pending;
  log(is_fine ? Priority::Info : Priority::Error, describe(record), std::move(fields));
}

std::optional<Catalog> catalog_if_mounted(Host& host) {
  try {
    return read_catalog(host.find_partitions().volumes(), host.variables);
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace

std::string describe(const Record& record) {
  std::string_view outcome = "failed";
  if (record.verdict == Verdict::Pending) outcome = "is being checked";
  if (record.verdict == Verdict::Good) outcome = "passed";
  if (record.verdict == Verdict::Degraded) outcome = "is degraded";
  if (record.verdict == Verdict::Undone) outcome = "was undone";
  return format_text("{} {}{}{}{}{}", record.entry, outcome,
                     record.try_number ? " on try " + decimal(*record.try_number) : "",
                     record.cause.empty() ? "" : ": ", record.cause,
                     describe(record.blame.value_or(Blame::Guilty)));
}

bool Recorder::update(const std::function<void(History&)>& change) {
  try {
    host_.history.update(change);
    return true;
  } catch (const std::exception& error) {
    if (std::exchange(last_warning_, error.what()) != error.what()) log(Priority::Warning, error.what());
    return false;
  }
}

bool Recorder::reconcile() {
  std::vector<Record> added;
  const bool written = update([&](History& history) {
    auto catalog = catalog_if_mounted(host_);
    const std::vector<Record> known = history.records;
    tally::reconcile(history, host_.timestamp(), host_.variables, catalog ? &*catalog : nullptr);
    std::copy_if(
        history.records.begin(), history.records.end(), std::back_inserter(added),
        [&](const Record& record) { return std::find(known.begin(), known.end(), record) == known.end(); });
  });
  if (written) std::for_each(added.begin(), added.end(), log_record);
  return written;
}

bool Recorder::record(const std::string& entry, std::optional<uint32_t> try_number, Verdict verdict,
                      const std::string& cause, const FailedChecks& checks, std::optional<Blame> blame) {
  const Timestamp timestamp = host_.timestamp();
  const Record record{timestamp.time, timestamp.boot_id, entry, try_number, verdict, cause, checks, blame};
  if (verdict == Verdict::Failed && !blame) {
    if (const Status left = save_verdict_in_nvram(host_.variables, record); !left) {
      log(Priority::Warning, "cannot keep the verdict in NVRAM: " + left.cause());
    }
  }
  const bool written = update([&](History& history) {
    // A machine that is degraded on every boot would crowd out its trials.
    const bool repeats = verdict == Verdict::Degraded && !history.records.empty() &&
                         history.records.back().verdict == verdict && history.records.back().cause == cause;
    if (repeats) history.records.pop_back();
    history.put(record);
  });
  if (written || verdict != Verdict::Pending) log_record(record);
  return written;
}

// A good boot is also where the verdicts in NVRAM have reached the history that matters.
void Recorder::record_baseline() {
  const bool written = update(
      [&](History& history) { history.failed_on_last_good_boot = foreign_failed_units(host_.systemd); });
  if (!written) return;
  if (const Status cleared = host_.variables.set(var::kVerdict, ""); !cleared) {
    log(Priority::Warning, format_text("cannot clear {}: {}", var::kVerdict.name, cleared.cause()));
  }
}

std::vector<std::string> Recorder::baseline() const {
  try {
    return host_.history.read().failed_on_last_good_boot;
  } catch (const Error&) {
    return {};
  }
}

std::optional<Record> Recorder::last_failure_of(const std::string& entry) {
  reconcile();
  try {
    const History history = host_.history.read();
    if (const Record* failure = history.last_failure_of(entry)) return *failure;
  } catch (const Error&) {
    // The fallback matters more than its cause.
  }
  return std::nullopt;
}

}  // namespace tally
