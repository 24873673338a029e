// One look at the machine, and the kinds of expectation that it serves.
#pragma once

#include <map>

#include "userspace/linux/service_manager.hpp"
#include "userspace/linux/system_probe.hpp"
#include "userspace/trial/expectations/record.hpp"
#include "userspace/trial/history/finding.hpp"

namespace tally {

class Survey;

// A kind's file defines one of these, and the table in survey.cpp lists it.
struct ExpectationKind {
  std::string_view word;
  // Returns what works now, and would come back by itself. It need not set `kind`.
  std::vector<Expectation> (*observe)(Survey& survey);
  // Returns whether a change to that path in /etc can change the expectation.
  bool (*depends_on)(const Expectation& expectation, std::string_view setting);
  // Returns `holds`, `is_given_up` or `is_unmet`.
  Finding (*check)(const Expectation& expectation, Survey& survey);
};

// Other kinds build on these.
extern const ExpectationKind kLinkKind, kPortKind, kServiceKind;

Finding holds(const Expectation& expectation);
// The administrator, or the maker of a release, no longer wants it. `how` reads like "it was stopped".
Finding is_given_up(const Expectation& expectation, std::string_view how);
Finding is_unmet(const Expectation& expectation, std::string detail, Origin origin = Origin::Machine);

// The seams through which a survey sees the machine.
struct Machinery {
  ServiceManager& systemd;
  SystemProbe& probe;
  Clock& clock;
  Path root;
};

// It asks for each fact once, and only when it is needed, so use a new one for each moment.
class Survey {
 public:
  // The arguments must outlive it.
  Survey(const Machinery& seams, const ExpectationRecord& last, std::string_view boot_id)
      : machine(seams), record(last), is_same_boot(last.boot_id == boot_id) {}

  // Returns what works now, of one kind or of all.
  const std::vector<Expectation>& observe(const ExpectationKind& kind);
  std::vector<Expectation> observe_all();
  // A kind that a later release has added holds.
  Finding check(const Expectation& expectation);

  const std::string& stamps();
  // Returns the expectation's settings that differ from the record's.
  Strings changes_to(const Expectation& expectation);
  // Returns those that the administrator has changed, before the change or since.
  Strings edits_of(const Expectation& expectation);
  // Returns those of its files that are gone.
  Strings missing_files(const Expectation& expectation) const;

  const std::vector<Link>& links();
  const std::vector<Listener>& listeners();
  // Returns the units through which the boot's target pulls that unit in, or nothing if it does not.
  std::optional<Strings> boot_chain(const std::string& unit, const Strings& wanted_by);
  std::optional<Strings> boot_chain(const std::string& unit);
  Path in_root(const Path& path) const { return machine.root / path.relative_path(); }

  const Machinery& machine;
  const ExpectationRecord& record;
  // The record was made in this boot.
  const bool is_same_boot;
  // Nobody has started anything by hand yet, so whatever is there has come by itself.
  bool is_fresh_boot = false;

 private:
  std::map<std::string_view, std::vector<Expectation>> observed_;
  std::optional<std::string> stamps_;
  std::optional<Strings> changes_;
  std::optional<std::vector<Link>> links_;
  std::optional<std::vector<Listener>> listeners_;
  std::map<std::string, std::optional<Strings>> chains_;
};

}  // namespace tally
