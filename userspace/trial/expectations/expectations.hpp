// Records what works before each change, and compares the machine with that. docs/health.md has the rules.
#pragma once

#include <functional>

#include "userspace/trial/expectations/removals.hpp"
#include "userspace/trial/expectations/survey.hpp"
#include "userspace/trial/history/history_file.hpp"

namespace tally {

// The machine beside the record, at one moment.
struct Comparison {
  // This has one for each expectation, in the record's order.
  std::vector<Finding> findings;
  ExpectationRecord record;
};

// The record is expected.json in the state directory. No failure to write it may stop a change, so each is
// only logged.
class Expectations {
 public:
  Expectations(Machinery machine, const Path& state_directory, std::function<std::string()> boot_id);

  const Machinery& machine() const { return machine_; }

  bool has_record() const;
  void forget() const { file_.erase(); }
  // Returns nothing if there is no record yet, and throws if it cannot be read.
  std::optional<ExpectationRecord> read() const { return file_.read(); }
  // Returns what a change would now be held to, without storing it.
  ExpectationRecord preview() const;
  std::optional<Comparison> compare() const;

  // These stand around a run of the package manager. What is lost between them stays expected, unless it was
  // removed.
  void begin_run(bool has_snapshot) const;
  void end_run(Removals removals) const;
  // This comes before any other change, such as a kernel or a release. Whatever the settings say afterwards
  // is meant.
  void begin_change() const;

  // A restore has changed the settings that the runs had changed, and that is not the administrator's doing.
  void accept_restore() const;
  // This comes last before a trial. It forgets the ports that the administrator has closed since the change.
  void drop_closed_ports() const;

  // These follow a verdict. After a good one, the machine as it is now becomes the record. Neither ends a
  // change that has begun in this boot.
  void conclude_good_boot() const;
  void conclude_degraded_boot() const;
  // This follows the commit of a release.
  void conclude_release() const;

 private:
  void update(const std::function<void(ExpectationRecord&)>& change) const;
  ExpectationRecord renew(const ExpectationRecord& last, bool is_fresh_boot = false) const;
  bool is_changed_in_this_boot(const ExpectationRecord& record) const;

  Machinery machine_;
  StateFile<ExpectationRecord> file_;
  HistoryFile history_;
  std::function<std::string()> boot_id_;
};

}  // namespace tally
