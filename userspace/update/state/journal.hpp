// The journal is all that the updater knows across a crash. docs/formats.md describes the stored form.
// After a fallback an older program rewrites it, so each part keeps the fields that it does not know.
#pragma once

#include "userspace/trial/history/blame.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

// docs/updates.md has a diagram of the phases. The step into Finalizing is the commit.
enum class Phase { Downloading, Pending, Installing, Launching, WaitingActive, Finalizing, Reverting };
constexpr Words<Phase, 7> kPhases{
    {"downloading", "pending", "installing", "launching", "waiting-active", "finalizing", "reverting"}};

enum class ComponentState { Idle, Prepared, Updated, Failed };
constexpr Words<ComponentState, 4> kComponentStates{{"idle", "prepared", "updated", "failed"}};

// How far the engine may take a transaction by itself.
enum class Goal { Prepared, Updated, Committed };
constexpr Words<Goal, 3> kGoals{{"prepared", "updated", "committed"}};

enum class RebootMode { Auto, Soft, Full, None };
constexpr Words<RebootMode, 4> kRebootModes{{"auto", "soft", "full", "none"}};

// Who decides how a transaction goes on. A poll leaves alone what is in an operator's hands.
enum class Owner { Poll, Operator };

// The progress of one component that the transaction changes.
struct ComponentChange {
  std::string name;
  ComponentState state = ComponentState::Idle;
  // This is counted before each start, so above zero there may be something to undo.
  uint32_t starts = 0;
  // This says what could not be applied or undone. It ends up in the release's record.
  std::string error = {};
  // These are all other fields. Only the component's kind reads them.
  Json fields = Json::object();
};

enum class ReleaseResult {
  Committed,
  // The release is not tried again unless it is forced.
  Failed,
  // It was given up on request, or before anything had started. Only a poll leaves it alone afterwards.
  Withdrawn,
  // It ended through no fault of its own, and may be tried again.
  Cancelled,
  // It was committed, and a later rollback left it. It is not tried again unless it is forced.
  RolledBack,
};
constexpr Words<ReleaseResult, 5> kReleaseResults{
    {"committed", "failed", "withdrawn", "cancelled", "rolled-back"}};

// The health checks that a release has failed, and what the old one showed of them.
struct Suspicion {
  FailedChecks checks;
  std::optional<Blame> blame = std::nullopt;
  // This counts the trials of the release that were not held against it.
  uint32_t pardons = 0;
};

struct Transaction {
  uint32_t serial = 0;
  // This is the whole desired state, with the installed components that the bundle does not name.
  Release release;
  // These are in their starting order.
  std::vector<ComponentChange> changes;
  bool is_rollback = false;
  // A download can go on from this address without being asked for again.
  std::string source;
  // This is the fleet server's id for the transaction.
  std::string action_id;

  Phase phase = Phase::Downloading;
  Goal goal = Goal::Committed;
  RebootMode reboot = RebootMode::Auto;
  // These two are set when the revert begins.
  ReleaseResult result = ReleaseResult::Committed;
  std::string cause;

  // These are the kernel's boot ids when launching began, and when it was done.
  std::string boot_id_before_launch;
  std::string boot_id_after_launch;
  // These units had failed before any component started, so they do not count against the release.
  Strings units_failed_before;
  // These count the reboots that were asked for since the last decision, and name the boot that asked last.
  uint32_t reboots = 0;
  std::string boot_id_at_reboot;
  bool was_soft_rebooted = false;
  // This counts the runs that could not finish the finalizing or the reverting.
  uint32_t failed_conclusions = 0;
  Owner owner = Owner::Poll;
  // The reboot into the release has to wait for the maintenance window.
  bool keeps_window = false;
  // The fleet server asked only for the download, so the release stays prepared when its action has ended.
  bool is_download_only = false;
  // This rollback also brings back the data that its release was left with.
  bool restores_data = false;
  // If this is set, the rollback leaves a release whose root the agent has given up, for this cause.
  std::string breakage = {};
  std::optional<Suspicion> suspicion = std::nullopt;
  Json unknown_fields = Json::object();

  bool has_started() const {
    return std::ranges::any_of(changes, [](const ComponentChange& change) { return change.starts > 0; });
  }
  const ComponentSpec& spec_of(const ComponentChange& change) const { return *release.find(change.name); }
};

// How one release ended.
struct ReleaseRecord {
  int64_t time = 0;
  std::string version;
  std::string digest;
  ReleaseResult result = ReleaseResult::Committed;
  std::string cause;
  // This is cleared once the fleet server has been told the result.
  std::string action_id = {};
  // This is cleared if the release is committed, but a component could not be made permanent.
  bool is_whole = true;
  // This is set until `report_url` has been told the result.
  bool awaits_report = false;
  // This is set if it was cancelled after a component had started.
  bool had_started = false;
  // This is set if it was cancelled since it may be innocent.
  std::optional<Suspicion> suspicion = std::nullopt;
  Json unknown_fields = Json::object();

  bool is_success() const { return result == ReleaseResult::Committed && is_whole; }
};

// Returns the record as `--json` and `report_url` show it.
Json show_record(const ReleaseRecord& record);
// Returns a text such as "release 2.0 failed, and was reverted: app.service failed".
std::string describe(const ReleaseRecord& record);

struct Journal {
  // This is the number of the latest transaction.
  uint32_t serial = 0;
  uint32_t epoch = 0;
  // The installed release comes first, and then those that a rollback can reach.
  std::vector<Release> kept;
  std::optional<Transaction> transaction;
  // The oldest record comes first.
  std::vector<ReleaseRecord> history;
  // These releases are not tried again. Their records outlive those in the history.
  std::vector<ReleaseRecord> rejected;
  std::optional<uint32_t> main_slot;
  std::string format_version = "1";
  Json unknown_fields = Json::object();

  // Returns an empty release if none has been installed yet.
  const Release& installed() const;
  // Returns null unless the release with that digest has been rejected.
  const ReleaseRecord* rejection_of(std::string_view digest) const;
  // Returns why the last trial of the release with that digest was not held against it, or null.
  const Suspicion* pardon_of(std::string_view digest) const;
  // Returns the latest release that was tried, or committed, and then left. Returns null if there is none.
  const ReleaseRecord* last_revert() const;
  // Adds the record to the history, and to the rejected releases if its result calls for that.
  void add(ReleaseRecord record);

  std::string serialize() const;
  // Throws NewerFormat for a word that only a later release knows, and Error for damage.
  static Journal parse(std::string_view text);
};

}  // namespace tally::update
