// All that the updater knows across a crash. docs/formats.md describes the stored form.
#pragma once

#include <set>

#include "userspace/update/release.hpp"

namespace tally::update {

enum class Phase { Downloading, Pending, Installing, Launching, WaitingActive, Finalizing, Reverting };
constexpr Words<Phase, 7> kPhases{
    {"downloading", "pending", "installing", "launching", "waiting-active", "finalizing", "reverting"}};

enum class State { Idle, Prepared, Updated, Failed };
constexpr Words<State, 4> kStates{{"idle", "prepared", "updated", "failed"}};

// How far the engine may go by itself.
enum class Goal { Prepared, Updated, Committed };
constexpr Words<Goal, 3> kGoals{{"prepared", "updated", "committed"}};

enum class RebootMode { Auto, Soft, Full, None };
constexpr Words<RebootMode, 4> kRebootModes{{"auto", "soft", "full", "none"}};

// What must not be done twice, or cannot be asked twice.
enum class Mark {
  CanRollBack,
  RebootsItself,
  NeedsHostReboot,
  Rebooted,
  Verified,
  RolledBack,
  RebootedBack,
  Finished
};
constexpr Words<Mark, 8> kMarks{{"can-roll-back", "reboots-itself", "needs-host-reboot", "rebooted",
                                 "verified", "rolled-back", "rebooted-back", "finished"}};

// A component that the transaction changes.
struct Change {
  std::string name;
  State state = State::Idle;
  // Counted before each start, so above zero there may be something to undo.
  uint32_t starts = 0;
  // The entry's id, the slot's number, or the boot in which a module was rolled back.
  std::string target = {};
  // The entry that was running before, and stays as the fallback.
  std::string previous = {};
  std::set<Mark> marks = {};
  std::string error = {};
};

enum class Ending {
  Committed,
  Failed,      // and is not tried again unless forced
  Withdrawn,   // on request, or before anything had started: only a poll leaves it alone
  Cancelled,   // through no fault of its own
  RolledBack,  // it was committed, and a later rollback left it; like Failed
};
constexpr Words<Ending, 5> kEndings{{"committed", "failed", "withdrawn", "cancelled", "rolled-back"}};

struct Transaction {
  uint32_t serial = 0;
  // The whole desired state, with the installed components that the bundle does not name.
  Release release;
  std::vector<Change> changes;  // in starting order
  bool is_rollback = false;
  std::string source;  // where a download can go on without being asked again
  std::string ticket;  // the fleet server's name for it

  Phase phase = Phase::Downloading;
  Goal goal = Goal::Committed;
  RebootMode reboot = RebootMode::Auto;
  Ending ending = Ending::Committed;
  std::string cause;

  // The kernel's boot id when launching began, and when it was done.
  std::string launch_boot;
  std::string waiting_boot;
  Strings already_failed;  // units, before anything started
  // Of the reboots that the present direction has asked for: their number, and the boot of the last.
  uint32_t reboots = 0;
  std::string reboot_boot;
  bool came_softly = false;
  // Runs that could not finish the finalizing or the reverting.
  uint32_t setbacks = 0;

  const Change* change_of(Kind kind) const;
};

struct Event {
  int64_t time = 0;
  std::string version;
  std::string digest;
  Ending ending = Ending::Committed;
  std::string cause;
  std::string ticket = {};  // until the fleet server has heard of it
};

// "release 2.0 failed, and was reverted: app.service failed"
std::string describe(const Event& event);

struct Journal {
  uint32_t serial = 0;  // of the latest transaction
  uint32_t epoch = 0;
  std::vector<Release> kept;  // the installed one first
  std::optional<Transaction> transaction;
  std::vector<Event> history;   // oldest first
  std::vector<Event> rejected;  // they outlive the history
  std::optional<uint32_t> main_slot;
  // As it was read. What a later release added to it is written back.
  std::string stored;

  const Release& installed() const;
  const Event* rejection_of(std::string_view digest) const;
  // The latest release that was tried, or committed, and then left.
  const Event* last_revert() const;
  void record(Event event);

  std::string serialize() const;
  // Throws if it is damaged.
  static Journal parse(std::string_view text);
};

}  // namespace tally::update
