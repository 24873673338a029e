// One boot, from reading the entries to starting one. It includes no firmware header, so host tests run it.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "efi/machine.hpp"
#include "shared/catalog.hpp"
#include "shared/plan.hpp"

namespace tally {

class Boot {
 public:
  Boot(const Volumes& volumes, Variables& variables, Machine& machine)
      : volumes_(volumes), variables_(variables), machine_(machine) {}

  // Comes back only if nothing took over the machine.
  void run();

 private:
  void discover();
  void resume_after_reset();
  std::vector<Candidate> plan();
  // False if the try could not be counted anywhere.
  bool count(Entry& entry);
  void launch(const Candidate& candidate, std::span<const Candidate> later, bool counted);
  void arm_watchdog();
  std::string trial_options() const;
  void publish(const Candidate& candidate);
  void withdraw(const Entry& entry, std::string cause);
  void reset_if_marked();

  bool was_skipped(const Entry& entry) const;
  std::optional<std::string> fallback_among(std::span<const Candidate> later) const;
  void warn(std::string message);
  void set(const Variable& variable, std::string_view text);

  const Volumes& volumes_;
  Variables& variables_;
  Machine& machine_;
  Catalog catalog_;
  std::vector<Candidate> candidates_;
  Report report_;
};

}  // namespace tally
