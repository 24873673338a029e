// Starts candidates, and leaves nothing of one that fails to the next.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "efi/machine.hpp"
#include "shared/catalog.hpp"
#include "shared/plan.hpp"

namespace tally {

class Launcher {
 public:
  Launcher(const Volumes& volumes, Variables& variables, Machine& machine, Catalog& catalog)
      : volumes_(volumes), variables_(variables), machine_(machine), catalog_(catalog) {}

  // Restores the list of entries that had failed before the loader itself reset the machine.
  void resume_after_reset();
  // These three start entries, and return only if nothing took over the machine.
  void follow(std::span<const Candidate> plan);
  void start_selected(size_t entry, const std::optional<std::string>& options,
                      std::span<const Candidate> plan);
  // Resuming spends no try and arms no watchdog.
  void start_hibernated(size_t entry, std::span<const Candidate> plan);
  Failure perform(Automatic action);

  // Returns why the entry did not start in this boot, or an empty text if it has not failed.
  std::string cause_of(const Entry& entry) const;
  // Returns whether this boot has spent a try of an entry that has more.
  bool has_counted_down() const { return has_counted_down_; }
  // Prints a warning on the console, and adds it to the report for the OS.
  void warn(std::string message);
  void set(const Variable& variable, std::string_view text);

 private:
  struct Attempt {
    Candidate candidate;
    std::span<const Candidate> later;
    bool counted = true;
    std::optional<std::string> edited_options = std::nullopt;
  };

  // Spends one of the entry's tries. Returns false if that could not be recorded anywhere.
  bool count(Entry& entry);
  void launch(const Attempt& attempt);
  Failure start(const Attempt& attempt, Entry entry);
  void prepare_trial(const Attempt& attempt);
  std::string options_for(const Attempt& attempt, const Entry& entry);
  void publish(const Candidate& candidate);
  void withdraw(const Entry& entry, std::string cause);
  void reset_if_tainted();
  void prolong_loader_trial(bool wanted);
  std::string fingerprint(const Entry& entry) const;
  bool can_start(const Entry& entry) const;
  std::optional<std::string> fallback_among(std::span<const Candidate> later, const Entry& own) const;

  const Volumes& volumes_;
  Variables& variables_;
  Machine& machine_;
  Catalog& catalog_;
  Report report_;
  bool has_counted_down_ = false;
};

}  // namespace tally
