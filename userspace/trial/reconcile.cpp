#include "userspace/trial/reconcile.hpp"

#include <algorithm>
#include <ctime>

#include "userspace/base/descriptor.hpp"
#include "userspace/esp/entries/bless.hpp"

namespace tally {
namespace {

constexpr size_t kMaxNvramVerdicts = 5;
constexpr size_t kMaxNvramChecks = 8;

History read_nvram_verdicts(Variables& variables) {
  const auto text = variables.get(var::kVerdict);
  try {
    return text ? History::parse(*text) : History();
  } catch (const Error&) {
    return {};
  }
}

// Records tries in their order. Before it adds a known try, it adds the earlier ones that left no trace.
class TryCounter {
 public:
  TryCounter(History& history, const Timestamp& timestamp) : history_(history), timestamp_(timestamp) {}

  void account_for(const std::string& entry, uint32_t tries) {
    uint32_t& seen = history_.tries_seen[lower_case(entry)];
    const uint32_t first = std::max(seen, tries - std::min<uint32_t>(tries, kMaxRecords / 4));
    for (uint32_t done = first; done < tries; ++done) {
      history_.put(
          {timestamp_.time, timestamp_.boot_id, entry, done + 1, Verdict::Failed, "never reached userspace"});
    }
    seen = std::max(seen, tries);
  }

  void reach(const std::string& entry, uint32_t try_number) {
    account_for(entry, std::max(try_number, 1U) - 1);
    uint32_t& seen = history_.tries_seen[lower_case(entry)];
    seen = std::max(seen, try_number);
  }

  void add(const Record& record) {
    if (record.try_number) reach(record.entry, *record.try_number);
    history_.put(record);
  }

 private:
  History& history_;
  const Timestamp& timestamp_;
};

// A good verdict has a cause only if the blessing failed.
bool was_blessed_earlier(const History& history, const std::string& id, const Timestamp& timestamp) {
  const auto last = std::find_if(history.records.rbegin(), history.records.rend(),
                                 [&](const Record& record) { return equal_any_case(record.entry, id); });
  return last != history.records.rend() && last->verdict == Verdict::Good && last->cause.empty() &&
         last->boot_id != timestamp.boot_id;
}

std::map<std::string, EntryName> counted_names(Catalog& catalog) {
  std::map<std::string, EntryName> names;
  for (const EntryFile* file : catalog.files()) {
    // Of two files with one id, the better is the one that is being tried.
    if (file->name.counter) names.emplace(lower_case(file->name.id()), file->name);
  }
  return names;
}

}  // namespace

Timestamp Timestamp::now() {
  std::string id = read_file("/proc/sys/kernel/random/boot_id", 64).value_or("");
  std::erase_if(id, [](char c) { return c == '-' || c == '\n'; });
  return {std::time(nullptr), id};
}

void reconcile(History& history, const Timestamp& timestamp, Variables& variables, Catalog* catalog) {
  const auto counted = catalog != nullptr ? counted_names(*catalog) : std::map<std::string, EntryName>();
  for (const auto& [id, name] : counted) {
    // A count that went down was started afresh.
    if (name.counter->done < history.tries_seen[id]) history.tries_seen[id] = 0;
    if (catalog->config.count_always && was_blessed_earlier(history, id, timestamp))
      history.tries_seen[id] = 0;
  }
  for (Record& record : history.records) {
    if (record.verdict != Verdict::Pending || record.boot_id == timestamp.boot_id) continue;
    record.verdict = Verdict::Failed;
    record.cause = "reached userspace, but was reset or shut down before a verdict";
  }

  TryCounter tries(history, timestamp);
  for (const Record& record : read_nvram_verdicts(variables).records) tries.add(record);
  for (const SkippedEntry& skipped : read_report(variables).value_or(Report()).skipped) {
    const Record* last = history.last_failure_of(skipped.name.id());
    // An entry without a counter is skipped on every boot, and would crowd out all else.
    if (!skipped.name.counter && last != nullptr && last->cause == skipped.cause) continue;
    const auto try_number = skipped.name.counter ? std::optional(skipped.name.counter->done) : std::nullopt;
    tries.add(
        {timestamp.time, timestamp.boot_id, skipped.name.id(), try_number, Verdict::Failed, skipped.cause});
  }
  if (const auto booted = BootedTry::read(variables))
    tries.reach(booted->name.id(), booted->name.counter->done);
  for (const auto& [id, name] : counted) tries.account_for(name.id(), name.counter->done);

  if (catalog == nullptr) return;
  // The entries that this boot touched stay, or catching up again would find their tries unexplained.
  std::erase_if(history.tries_seen, [&](const auto& seen) {
    const auto is_of_this_boot = [&](const Record& record) {
      return record.boot_id == timestamp.boot_id && equal_any_case(record.entry, seen.first);
    };
    return !counted.contains(seen.first) &&
           std::none_of(history.records.begin(), history.records.end(), is_of_this_boot);
  });
}

Status save_verdict_in_nvram(Variables& variables, const Record& record) {
  History left = read_nvram_verdicts(variables);
  left.put(record);
  if (left.records.size() > kMaxNvramVerdicts) left.records.erase(left.records.begin());
  // Firmware has little room. A failure of so many checks counts as the entry's own.
  if (record.checks.size() > kMaxNvramChecks) left.records.back().checks.clear();
  return variables.set(var::kVerdict, left.serialize());
}

}  // namespace tally
