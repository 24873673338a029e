#include "shared/plan.hpp"

#include <algorithm>

#include "shared/order.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

struct ReasonWords {
  std::string_view name;
  std::string_view description;
};

ReasonWords words_for(Reason reason) {
  switch (reason) {
    case Reason::Resume: return {"resume", "it was running when the machine hibernated"};
    case Reason::Menu: return {"menu", "picked in the menu"};
    case Reason::OneShot: return {"one-shot", "asked for, for this boot only"};
    case Reason::SysFail: return {"sysfail", "an update of the firmware has failed"};
    case Reason::Preferred: return {"preferred", "the preferred entry"};
    case Reason::Default: return {"default", "the default entry"};
    case Reason::TopOfOrder: return {"top-of-order", "first in the order"};
    case Reason::SameOs: return {"same-os", "fallback: the same operating system"};
    case Reason::OtherKernel: return {"other-kernel", "fallback: another kernel"};
    case Reason::OtherProgram: return {"other-program", "fallback: another EFI program"};
    case Reason::LastResort: return {"last-resort", "last resort: it has no tries left"};
  }
  __builtin_unreachable();
}

bool same_os(const Entry& a, const Entry& b) {
  if (!a.machine_id.empty() && !b.machine_id.empty()) return a.machine_id == b.machine_id;
  return !a.sort_key.empty() && a.sort_key == b.sort_key;
}

class Planner {
 public:
  explicit Planner(std::span<const Entry> entries) : entries_(entries), planned_(entries.size(), 0) {}

  std::vector<Candidate> plan(std::span<const BootPreference> preferences, bool lost_an_entry) {
    for (const BootPreference& preference : preferences) {
      if (preference.reason == Reason::OneShot) {
        add_one_shot(preference.pattern);
      } else {
        add_wanted(preference.pattern, preference.reason);
        lost_an_entry |= wanted_ == nullptr;
      }
    }
    if (wanted_ == nullptr) add_top_of_order(lost_an_entry);
    if (wanted_ != nullptr) add_fallbacks();
    return std::move(plan_);
  }

 private:
  void add(const Entry& entry, Reason reason) {
    const auto index = static_cast<size_t>(&entry - entries_.data());
    if (planned_[index] == 0) plan_.push_back({index, reason});
    planned_[index] = 1;
  }

  // Returns whether the entry may be a fallback. A machine whose kernel failed must not end up in a memory
  // tester.
  bool may_be_fallback(const Entry& entry) const {
    return !entry.only_on_request() && (entry.is_kernel() || !wanted_->is_kernel());
  }
  bool is_usable(const Entry& entry) const { return !entry.is_bad() && may_be_fallback(entry); }

  // Bad entries sort last, so this takes one only if nothing else matches.
  void add_one_shot(std::string_view pattern) {
    for (const Entry& entry : entries_) {
      if (matches(pattern, entry)) return add(entry, Reason::OneShot);
    }
  }

  // A wide pattern reaches an entry that boots only on request if it matches no other.
  const Entry* top_match(std::string_view pattern) const {
    const Entry* top = nullptr;
    for (const Entry& entry : entries_) {
      if (!matches(pattern, entry)) continue;
      if (top == nullptr || (top->only_on_request() && !entry.only_on_request()) ||
          (!entry.only_on_request() && comes_before_ignoring_counters(entry, *top))) {
        top = &entry;
      }
    }
    return top;
  }

  void add_wanted(std::string_view pattern, Reason reason) {
    if (wanted_ == nullptr) {
      wanted_ = top_match(pattern);
      if (wanted_ != nullptr && wanted_->only_on_request() && !wanted_->is_bad())
        return add(*wanted_, reason);
    }
    for (const Entry& entry : entries_) {
      if (matches(pattern, entry) && is_usable(entry)) return add(entry, reason);
    }
  }

  // If the entry that was meant to boot is gone or unreadable, a program may be on top only for that reason.
  void add_top_of_order(bool prefers_kernel) {
    for (const Entry& entry : entries_) {
      if (entry.only_on_request()) continue;
      const bool kinds_differ =
          prefers_kernel && wanted_ != nullptr && entry.is_kernel() != wanted_->is_kernel();
      if (wanted_ == nullptr ||
          (kinds_differ ? entry.is_kernel() : comes_before_ignoring_counters(entry, *wanted_)))
        wanted_ = &entry;
    }
    if (wanted_ != nullptr && !wanted_->is_bad()) add(*wanted_, Reason::TopOfOrder);
  }

  void add_fallbacks() {
    for (const Entry& entry : entries_) {
      if (is_usable(entry) && same_os(entry, *wanted_)) add(entry, Reason::SameOs);
    }
    for (const Entry& entry : entries_) {
      if (is_usable(entry) && entry.is_kernel()) add(entry, Reason::OtherKernel);
    }
    for (const Entry& entry : entries_) {
      if (is_usable(entry)) add(entry, Reason::OtherProgram);
    }
    std::vector<const Entry*> bad;
    for (const Entry& entry : entries_) {
      if (!entry.is_bad() || !may_be_fallback(entry)) continue;
      const auto tried_less = [](const Entry* a, const Entry* b) {
        return a->file.name.counter->done < b->file.name.counter->done;
      };
      bad.insert(std::upper_bound(bad.begin(), bad.end(), &entry, tried_less), &entry);
    }
    for (const Entry* entry : bad) add(*entry, Reason::LastResort);
  }

  std::span<const Entry> entries_;
  std::vector<char> planned_;
  std::vector<Candidate> plan_;
  // This is what the machine is meant to run, even if it is bad. It decides which entries may be fallbacks.
  const Entry* wanted_ = nullptr;
};

}  // namespace

std::string_view reason_name(Reason reason) {
  return words_for(reason).name;
}

std::string_view describe(Reason reason) {
  return words_for(reason).description;
}

std::vector<BootPreference> read_boot_preferences(const Config& config, Variables& variables) {
  std::vector<BootPreference> preferences;
  const auto add = [&](Reason reason, std::optional<std::string> pattern, std::string_view source) {
    if (pattern && equal_any_case(*pattern, "@saved")) pattern = variables.get_text(var::kEntryLastBooted);
    if (pattern) preferences.push_back({reason, std::move(*pattern), source});
  };
  add(Reason::OneShot, variables.get_text(var::kEntryOneShot), var::kEntryOneShot.name);
  if (variables.get(var::kSysFailReason))
    add(Reason::SysFail, variables.get_text(var::kEntrySysFail), var::kEntrySysFail.name);
  add(Reason::Preferred, variables.get_text(var::kEntryPreferred), var::kEntryPreferred.name);
  add(Reason::Preferred, config.preferred_entry, kLoaderConfPath);
  add(Reason::Default, variables.get_text(var::kEntryDefault), var::kEntryDefault.name);
  add(Reason::Default, config.default_entry, kLoaderConfPath);
  return preferences;
}

std::vector<Candidate> make_plan(const Catalog& catalog, std::span<const BootPreference> preferences) {
  return Planner(catalog.entries).plan(preferences, !catalog.rejected.empty());
}

}  // namespace tally
