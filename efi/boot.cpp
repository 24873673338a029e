#include "efi/boot.hpp"

#include <algorithm>

#include "efi/tries.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

bool remembers_last_entry(const Config& config, Variables& variables) {
  const auto is_saved = [](const std::optional<std::string>& pattern) {
    return pattern && equal_any_case(*pattern, "@saved");
  };
  return is_saved(config.default_entry) || is_saved(config.preferred_entry) ||
         is_saved(variables.get_text(var::kEntryDefault)) ||
         is_saved(variables.get_text(var::kEntryPreferred));
}

// Linux's drivers set their own timeout when they load, and the kernel may feed a running device for ever.
std::string watchdog_options(const ArmedWatchdog& watchdog) {
  const std::string seconds = decimal(watchdog.seconds);
  const std::string_view parameter = watchdog.driver == "wdat_wdt" ? ".timeout=" : ".heartbeat=";
  return concat({"watchdog.open_timeout=", seconds, " ", watchdog.driver, parameter, seconds});
}

}  // namespace

void Boot::run() {
  discover();
  resume_after_reset();
  candidates_ = plan();

  // An entry whose tries cannot run out would hold the machine for ever if it hung, so it goes last.
  std::vector<Candidate> uncountable;
  for (size_t i = 0; i < candidates_.size(); ++i) {
    const Candidate& candidate = candidates_[i];
    Entry& entry = catalog_.entries[candidate.entry];
    if (was_skipped(entry)) continue;
    if (entry.is_bad() && candidate.reason != Reason::OneShot) {
      for (const Candidate& waiting : uncountable) launch(waiting, {}, false);
      uncountable.clear();
    }
    const bool counted = count(entry);
    if (counted || candidate.reason == Reason::OneShot) {
      launch(candidate, std::span(candidates_).subspan(i + 1), counted);
    } else {
      uncountable.push_back(candidate);
    }
  }
  for (const Candidate& waiting : uncountable) launch(waiting, {}, false);

  for (const RejectedEntry& entry : catalog_.rejected)
    machine_.say(concat({entry.file.path(), " ", entry.cause}));
  machine_.say(catalog_.entries.empty() ? "no entry found in /loader/entries" : "no entry could be started");
}

void Boot::discover() {
  for (const Partition partition : volumes_.partitions()) {
    Volume& volume = volumes_[partition];
    const auto note = pending_rename(volume);
    if (!note) continue;
    const Damage damage = assess_damage(volume, *note);
    const Status repaired = repair(volume, *note);
    if (damage == Damage::None) continue;
    warn(concat(
        {describe(damage, *note), repaired ? "; repaired" : "; cannot repair it: ", repaired.cause()}));
  }
  catalog_ = read_catalog(volumes_, variables_);

  std::string ids;
  for (const Entry& entry : catalog_.entries) ids += to_utf16_bytes(lower_case(entry.id));
  if (const Status listed = variables_.set(var::kEntries, ids); !listed) {
    warn(concat({"cannot set ", var::kEntries.name, ": ", listed.cause()}));
  }
}

// Like a one-shot request, the list is obeyed only once it has been cleared.
void Boot::resume_after_reset() {
  const auto text = variables_.get(var::kCarriedReport);
  if (!text || !variables_.set(var::kCarriedReport, "")) return;
  auto carried = Report::parse(*text);
  if (!carried) return;
  report_.skipped = std::move(carried->skipped);
  for (std::string& warning : carried->warnings) report_.warnings.push_back(std::move(warning));
}

std::vector<Candidate> Boot::plan() {
  std::vector<Wish> wishes = read_wishes(catalog_.config, variables_);
  if (const Status cleared = variables_.set(var::kEntryOneShot, ""); !cleared) {
    warn(concat({"the one-shot entry is ignored, since it cannot be cleared: ", cleared.cause()}));
    std::erase_if(wishes, [](const Wish& wish) { return wish.reason == Reason::OneShot; });
  }
  return make_plan(catalog_.entries, wishes);
}

bool Boot::count(Entry& entry) {
  if (!entry.file.name.counter) return true;
  const Status spent = spend_try(entry.file, catalog_, volumes_, variables_, report_.warnings);
  if (!spent) warn(spent.cause());
  return static_cast<bool>(spent);
}

void Boot::launch(const Candidate& candidate, std::span<const Candidate> later, bool counted) {
  const Entry& entry = catalog_.entries[candidate.entry];
  std::string cause;
  if (const Status present = check_files(entry, volumes_[entry.file.partition]); !present) {
    cause = present.cause();
  } else if (auto image = machine_.load(entry); !image) {
    cause = image.cause();
  } else {
    std::string options = entry.options;
    if (entry.file.name.counter) {
      report_.counted = {entry.file.partition, entry.file.name};
      if (counted) report_.fallback = fallback_among(later);
      // Where a reset can only lead back here, a watchdog that nobody feeds would never let the machine run.
      const bool leads_on = counted && (candidate.reason != Reason::LastResort || candidates_.size() > 1);
      if (leads_on) arm_watchdog();
      // Other programs would take these for arguments.
      if (entry.is_kernel()) append_words(options, trial_options());
    }
    publish(candidate);
    cause = (*image)->start(options).cause;
  }
  withdraw(entry, std::move(cause));
  if (!later.empty()) reset_if_marked();
}

void Boot::arm_watchdog() {
  if (!catalog_.config.watchdog_seconds || report_.watchdog) return;
  auto armed = machine_.arm_watchdog(*catalog_.config.watchdog_seconds);
  if (armed) {
    report_.watchdog = std::move(*armed);
  } else {
    warn(concat({"no watchdog is armed: ", armed.cause()}));
  }
}

std::string Boot::trial_options() const {
  std::string options = report_.watchdog ? watchdog_options(*report_.watchdog) : "";
  append_words(options, catalog_.config.trial_options);
  return options;
}

void Boot::publish(const Candidate& candidate) {
  const Entry& entry = catalog_.entries[candidate.entry];
  const std::string id = lower_case(entry.id);
  set(var::kEntrySelected, id);
  if (report_.counted) set(var::kBootCountPath, replace_all(entry.file.path(), '/', '\\'));
  if (candidate.reason != Reason::OneShot) {
    set(var::kEntryLastBooted, remembers_last_entry(catalog_.config, variables_) ? id : "");
  }
  if (const auto now = machine_.microseconds_since_reset()) set(var::kTimeExec, decimal(*now));
  report_.reason = reason_name(candidate.reason);
  if (const Status told = variables_.set(var::kReport, report_.serialize()); !told) {
    warn(concat({"cannot set ", var::kReport.name, ": ", told.cause()}));
  }
}

void Boot::withdraw(const Entry& entry, std::string cause) {
  machine_.say(concat({entry.file.name.file_name(), ": ", cause}));
  report_.skipped.push_back({entry.file.name, std::move(cause)});
  report_.counted.reset();
  report_.fallback.reset();
  set(var::kBootCountPath, "");
  set(var::kEntrySelected, "");
  if (const Status cleared = variables_.set(var::kReport, ""); !cleared) warn(cleared.cause());
  if (report_.watchdog && machine_.disarm_watchdog()) report_.watchdog.reset();
}

// A TPM measurement or a locked watchdog would reach the next candidate. Only a reset clears them, and it is
// safe only if the next boot will know what to skip. Otherwise the report still names the watchdog.
void Boot::reset_if_marked() {
  if (!machine_.has_measured() && !report_.watchdog) return;
  const std::string text = report_.serialize();
  if (Report::parse(text)->skipped.size() != report_.skipped.size()) return;
  if (!variables_.set(var::kCarriedReport, text)) return;
  machine_.say("resetting, so that the next entry starts on a clean machine");
  machine_.reset();
  if (const Status cleared = variables_.set(var::kCarriedReport, ""); !cleared) warn(cleared.cause());
}

bool Boot::was_skipped(const Entry& entry) const {
  return std::any_of(report_.skipped.begin(), report_.skipped.end(),
                     [&](const SkippedEntry& skipped) { return skipped.name == entry.file.name; });
}

std::optional<std::string> Boot::fallback_among(std::span<const Candidate> later) const {
  for (const Candidate& candidate : later) {
    const Entry& entry = catalog_.entries[candidate.entry];
    if (!entry.is_bad() && !was_skipped(entry) && check_files(entry, volumes_[entry.file.partition])) {
      return entry.id;
    }
  }
  return std::nullopt;
}

void Boot::warn(std::string message) {
  machine_.say(message);
  report_.warnings.push_back(std::move(message));
}

void Boot::set(const Variable& variable, std::string_view text) {
  if (const Status stored = variables_.set_text(variable, text); !stored) {
    warn(concat({"cannot set ", variable.name, ": ", stored.cause()}));
  }
}

}  // namespace tally
