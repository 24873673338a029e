// What is known about the snapshots, and its stored form. docs/formats.md describes it.
#pragma once

#include <optional>
#include <set>

#include "userspace/base/words.hpp"
#include "userspace/files/state_file.hpp"

namespace tally::snapshot {

enum class Role {
  Pending,  // no boot has passed since the change that it was taken for
  Kept,
  Failed,  // the root that a restore has undone; it has no entry
};
constexpr Words<Role, 3> kRoles{{"pending", "kept", "failed"}};

// Identifies an entry's file, whichever counter it has.
struct EntryKey {
  std::string id;
  uint32_t checksum = 0;

  auto operator<=>(const EntryKey&) const = default;  // NOLINT(modernize-use-nullptr): it is no pointer
};
using EntryKeys = std::set<EntryKey>;

// How a snapshot boots, and what the boot partitions held when it was taken.
struct BootState {
  // This is the id of the snapshot's own entry.
  std::string entry;
  // The system was running this entry, from which the snapshot's is made.
  EntryKey model;
  // This makes that entry again, from the snapshot's files. It is empty for a unified image.
  std::string model_text;
  EntryKeys system_entries;
};

struct Snapshot {
  uint32_t number = 0;
  int64_t time = 0;
  // This is the command that it was taken for, the user's note, or why a failed root was undone.
  std::string cause;
  Role role = Role::Pending;
  bool is_by_hand = false;
  BootState boot = {};
  Json unknown_fields = Json::object();
};

// A time in which no package manager ran, so that all changes in it are the user's own.
struct Interval {
  // These name the subvolumes in the store that show its start and its end.
  std::string from;
  std::string to;
  // The snapshots up to this number are older than it, and have yet to get its changes.
  uint32_t last_snapshot = 0;
};

// What is changing the system.
enum class Run { None, Apt, ByHand };
constexpr Words<Run, 3> kRuns{{"none", "apt", "by-hand"}};

struct Restore {
  enum class Phase {
    Requested,
    Copying,
    Copied,  // the root is whole; /boot and the entries follow when the system is up
  };

  uint32_t snapshot = 0;
  // This is empty after a fallback, until the history can be read.
  std::string cause;
  Phase phase = Phase::Requested;
  uint32_t failed_root = 0;
  // dpkg was killed, so its packages may be blameless.
  bool is_after_power_cut = false;
  // The agent has asked for a boot of the snapshot's entry, and asks only once.
  bool is_redirected = false;
  std::string error = {};
  Json unknown_fields = Json::object();
};
constexpr Words<Restore::Phase, 3> kRestorePhases{{"requested", "copying", "copied"}};

// The last restore, as it is reported.
struct Undo {
  int64_t time = 0;
  uint32_t snapshot = 0;
  uint32_t failed_root = 0;
  std::string change;
  std::string cause;
  Strings settings;
  // A later change has passed its trial.
  bool is_superseded = false;
  // The restored system has yet to show whether the change was to blame.
  bool awaits_verdict = false;
  // Each of these names a path that is not as it was, and says why.
  Strings leftovers = {};

  // Returns a text such as "'apt upgrade' was undone: app.service failed".
  std::string describe() const;
};

struct State {
  uint32_t last_number = 0;
  uint32_t last_mark = 0;
  std::vector<Snapshot> snapshots;  // oldest first
  std::vector<Interval> intervals;  // oldest first
  // This names the subvolume that shows how the last run left the root. It is empty during a run.
  std::string mark;
  Run run = Run::None;
  // The last run began in this boot, which therefore says nothing about it.
  std::string run_boot_id;
  // The health checks found this after the last run.
  std::string failure;
  // These entries were good before they were put on trial for the pending snapshot.
  EntryKeys armed;
  std::optional<Restore> restore;
  std::optional<Undo> undo;
  // A power cut or an outage has hit these versions once. They are held back if it happens again.
  std::set<std::string> interrupted;
  Json unknown_fields = Json::object();

  // These return null if there is none. The last good snapshot is the newest that can be restored.
  const Snapshot* find(uint32_t number) const;
  const Snapshot* pending() const;
  const Snapshot* last_good() const;
  // Makes the pending snapshot a kept one.
  void end_trial();

  std::string serialize() const;
  // Throws NewerFormat for a later version, and Error for damage.
  static State parse(std::string_view text);
  static StateFile<State> file(const Path& path);
};

}  // namespace tally::snapshot
