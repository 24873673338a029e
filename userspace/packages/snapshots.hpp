// The running system's part: it takes a snapshot before a change, keeps the change on trial until a boot has
// passed, and finishes what the agent has begun. Each call first catches up with whatever was left undone.
#pragma once

#include "userspace/packages/apt/packages.hpp"
#include "userspace/packages/entries.hpp"
#include "userspace/packages/settings.hpp"
#include "userspace/packages/store.hpp"
#include "userspace/trial/host.hpp"

namespace tally::snapshot {

// This file, below the root, shows that the running kernel's initramfs has been built again with the agent.
constexpr const char* kAgentBuiltMark = "run/tallyboot/restore-agent-built";

struct System {
  // This is the root as it is mounted.
  Path root;
  std::string kernel_version;
  // This is /boot if it is a file system of its own.
  std::optional<Path> boot;
  // Builds the running kernel's initramfs again, and gives it an entry.
  std::function<void()> rebuild_initramfs;
};

// What a restore would change.
struct Preview {
  std::vector<PackageChange> packages;
  Paths settings;
};

enum class Dpkg { KeptOut, AtWork };

class Snapshots {
 public:
  // The arguments must outlive it.
  Snapshots(Store& store, Host& host, const System& system, const Settings& settings, Changes& changes)
      : store_(store),
        state_(store.state_),
        host_(host),
        system_(system),
        settings_(settings),
        changes_(changes) {}

  const State& state() const { return state_; }
  // Throws if snapshots could not work here. It changes nothing.
  void check();
  // Makes sure that the running kernel has an entry that can restore.
  void provide_agent();

  // Protects the change that is about to be made, and returns the snapshot that it would go back to. If this
  // throws, the change must not be made.
  Snapshot begin(Run run, const std::string& cause);
  // Ends a run of apt. A change by hand lasts until the next boot.
  void end_apt_run();
  // Records what the checks have found after that run, which may be nothing.
  void record_checks(const std::string& failure);
  // Ends a trial that has passed, or a restore. Otherwise it keeps the system's entries on trial.
  void reconcile();
  // Applies the rule of blame to the change that a restore has undone, and returns what became of it.
  // `failing` are the checks that the restored system fails. The caller keeps dpkg out, or else no package is
  // put back.
  std::optional<UndoOutcome> judge_undo(const FailedChecks& failing, Dpkg dpkg);
  // Does what would hold apt up: it carries the user's changes into the snapshots, and prunes those.
  void maintain();

  Preview preview(uint32_t number);
  // Has the next boot restore the snapshot.
  void request_restore(uint32_t number, const std::string& cause);
  void cancel_restore();
  void remove(uint32_t number);
  // Ends the trial unjudged, and removes every snapshot's entry. It refuses if no entry that is known to boot
  // would be left.
  void withdraw();

 private:
  Entries open_entries() { return {host_.find_partitions(), host_.variables, system_.root, changes_}; }
  RunningKernel running_kernel() const;
  const Snapshot& require_snapshot(uint32_t number) const;
  const Snapshot& require_restorable(uint32_t number);
  void refuse_during_restore() const;
  void take_snapshot(const std::string& cause);
  void arm_entries(FailedEntry failed);
  void pass_trial();
  void drop_unbootable();

  // These are in undo.cpp, with `judge_undo`.
  void explain_restore();
  bool may_be_acquitted() const;
  void finish_restore();
  bool can_put_back() const;
  Strings put_back();
  Strings restart_replaced_servers(const Path& before, const Path& after);
  bool is_first_outage();
  std::string describe_undo() const;
  void record_undo();
  std::string explain_fallback();

  Store& store_;
  State& state_;
  Host& host_;
  const System& system_;
  const Settings& settings_;
  Changes& changes_;
};

}  // namespace tally::snapshot
