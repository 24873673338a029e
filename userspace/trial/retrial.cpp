#include "userspace/trial/retrial.hpp"

#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/trial/recorder.hpp"

namespace tally {
namespace {

bool awaits_blame(const History& history, const Record& record) {
  return !record.blame && history.last_failure_of(record.entry) == &record;
}

// A good entry may have the same id as the one that has failed.
Entry* entry_of(Catalog& catalog, const Record& record) {
  const auto found = std::ranges::find_if(catalog.entries, [&](const Entry& entry) {
    return equal_any_case(entry.id, record.entry) &&
           entry.file.name.counter.has_value() == record.try_number.has_value();
  });
  return found == catalog.entries.end() || found->sort_key == kUpdaterSortKey ? nullptr : &*found;
}

// It gets as many as it had, and at most three.
void give_new_tries(EntryEditor& editor, Entry& entry, History& history) {
  Counter counter = Counter::fresh(std::clamp(entry.file.name.counter->done, 1U, 3U));
  // Two files with one id must never count down to the same name.
  counter.left_width = entry.file.name.counter->left_width;
  editor.arm(entry.file, counter);
  history.tries_seen.erase(lower_case(entry.id));
  log(Priority::Info, entry.id + " gets a new trial at the next boot");
}

// Looks back as far as the entry's last boot that passed.
bool was_found(Blame blame, const std::string& id, const History& history) {
  for (auto record = history.records.rbegin(); record != history.records.rend(); ++record) {
    if (!equal_any_case(record->entry, id)) continue;
    if (record->verdict == Verdict::Good) return false;
    if (record->blame == blame) return true;
  }
  return false;
}

// The partitions' lock comes first, as it does for every other writer of the history.
void edit_entries(Host& host, const std::function<void(EntryEditor&, History&)>& edit) {
  BootPartitions partitions = host.find_partitions();
  const Descriptor lock = partitions.lock();
  EntryEditor editor(partitions.volumes(), host.variables);
  host.history.update([&](History& history) { edit(editor, history); });
}

}  // namespace

std::pair<Blame, FailedChecks> blame_for_last_failures(const History& history, const FailedChecks& failing) {
  std::pair<Blame, FailedChecks> mildest(Blame::Guilty, {});
  for (const Record& record : history.records) {
    if (!awaits_blame(history, record)) continue;
    if (const Blame blame = assign_blame(record.checks, failing); blame <= mildest.first)
      mildest = {blame, record.checks};
  }
  return mildest;
}

Strings blame_failed_entries(Host& host, const FailedChecks& failing) {
  const History known = host.history.read();
  if (std::ranges::none_of(known.records, [&](const Record& record) { return awaits_blame(known, record); }))
    return {};
  const auto booted = BootedTry::read(host.variables);
  Strings news;
  edit_entries(host, [&](EntryEditor& editor, History& history) {
    for (Record& record : history.records) {
      if (!awaits_blame(history, record)) continue;
      Entry* entry = entry_of(editor.catalog(), record);
      const bool is_running = entry != nullptr && booted && booted->locate(editor.catalog()) == &entry->file;
      if (is_running || (entry != nullptr && entry->state() == EntryState::OnTrial)) continue;
      const Blame blame =
          entry != nullptr && entry->is_bad() ? assign_blame(record.checks, failing) : Blame::Guilty;
      record.blame =
          blame == Blame::Doubtful && was_found(blame, record.entry, history) ? Blame::Guilty : blame;
      if (record.blame == Blame::Doubtful) give_new_tries(editor, *entry, history);
      if (entry != nullptr) news.push_back(describe(record));
    }
  });
  return news;
}

bool retry_acquitted_entries(Host& host, const FailedChecks& failing, Sighting sighting) {
  const FailedChecks shared = host.history.read().shared_failures();
  if (std::ranges::includes(failing, shared)) return !shared.empty();
  const auto holds_now = [&](const FailedCheck& check) { return !failing.contains(check); };
  edit_entries(host, [&](EntryEditor& editor, History& history) {
    for (Record& record : history.records) {
      if (record.blame != Blame::Acquitted) continue;
      // What fails at each boot and is then mended by hand stays a known failure, or every reboot would fall
      // back.
      const bool fails_at_each_boot = sighting == Sighting::Later &&
                                      was_found(Blame::Retried, record.entry, history) &&
                                      std::ranges::none_of(record.checks, &FailedCheck::is_outside);
      if (!fails_at_each_boot) std::erase_if(record.checks, holds_now);
      if (!std::ranges::all_of(record.checks, holds_now)) continue;
      if (!fails_at_each_boot) record.blame = Blame::Retried;
      Entry* entry = entry_of(editor.catalog(), record);
      if (entry != nullptr && entry->is_bad() && history.last_failure_of(record.entry) == &record)
        give_new_tries(editor, *entry, history);
    }
  });
  return !std::ranges::all_of(host.history.read().shared_failures(), holds_now);
}

}  // namespace tally
