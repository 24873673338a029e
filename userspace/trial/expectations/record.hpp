// What worked before a change, and its stored form. docs/formats.md describes it.
#pragma once

#include <set>

#include "userspace/base/words.hpp"

namespace tally {

// One thing that works, and that would come back by itself after a reboot.
struct Expectation {
  std::string kind;
  // `ignore` in health.toml goes by this, such as "ssh.service" or "tcp:22".
  std::string name;
  // This is a whole statement: "ssh.service is running".
  std::string text;
  // These are the unit that provides it and that unit's files, if it has one.
  std::string unit = {};
  Strings files = {};
  // Only the kind reads these.
  Json facts = Json::object();
  // The administrator changed these settings of it before the change, and the machine may not show that yet.
  Strings edits = {};
  // A run of the package manager has changed its settings.
  bool is_touched = false;
  // It did not hold at the end of such a run.
  bool is_lost = false;
};

enum class ChangePhase {
  // A verdict has been given since the last change.
  Judged,
  // The package manager is at work, so whatever changes is not the administrator's doing.
  Running,
  AwaitsVerdict,
};
constexpr Words<ChangePhase, 3> kChangePhases{{"judged", "running", "awaits-verdict"}};

struct ExpectationRecord {
  std::string boot_id;
  ChangePhase phase = ChangePhase::Judged;
  // A fallback would take the packages back too.
  bool has_snapshot = false;
  std::vector<Expectation> expectations = {};
  // These services existed before the change, so none of them is another's successor.
  Strings known_services = {};
  // The first had failed already, or were given up, and may fail. The second failed during a change.
  std::set<std::string> excused_units = {};
  std::set<std::string> broken_units = {};
  // This is /etc when the last change began or ended.
  std::string stamps = {};
  std::set<std::string> changed_by_runs = {};

  // Returns null if there is none.
  const Expectation* find(std::string_view name) const;

  std::string serialize() const;
  // Throws NewerFormat for a later version, and Error for damage.
  static ExpectationRecord parse(std::string_view text);
};

}  // namespace tally
