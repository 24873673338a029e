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

  // Takes up what the boot before a reset of ours had skipped.
  void resume_after_reset();
  // These come back only if nothing took over the machine.
  void follow(std::span<const Candidate> plan);
  void start_pick(size_t entry, const std::optional<std::string>& options, std::span<const Candidate> plan);
  // It spends no try and arms no watchdog.
  void start_hibernated(size_t entry, std::span<const Candidate> plan);
  Failure perform(Automatic action);

  // Why the entry did not start in this boot; empty if it has not failed.
  std::string cause_of(const Entry& entry) const;
  // On the console, and in the report to the OS.
  void warn(std::string message);
  void set(const Variable& variable, std::string_view text);

 private:
  struct Attempt {
    Candidate candidate;
    std::span<const Candidate> later;
    bool counted = true;
    std::optional<std::string> edited_options = std::nullopt;
  };

  // False if the try could not be counted anywhere.
  bool count(Entry& entry);
  void launch(const Attempt& attempt);
  Failure start(const Attempt& attempt, Entry entry);
  void prepare_trial(const Attempt& attempt);
  std::string options_for(const Attempt& attempt, const Entry& entry);
  void publish(const Candidate& candidate);
  void withdraw(const Entry& entry, std::string cause);
  void reset_if_marked();
  void prolong_loader_trial(bool wanted);
  std::string fingerprint(const Entry& entry) const;
  bool can_start(const Entry& entry) const;
  std::optional<std::string> fallback_among(std::span<const Candidate> later, const Entry& own) const;

  const Volumes& volumes_;
  Variables& variables_;
  Machine& machine_;
  Catalog& catalog_;
  Report report_;
};

}  // namespace tally
