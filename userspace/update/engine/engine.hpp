// Runs a transaction. Each step is stored before the next begins, so recovery is the ordinary path run again.
#pragma once

#include "userspace/update/engine/admission.hpp"
#include "userspace/update/engine/restarter.hpp"
#include "userspace/update/kinds/checkpoints.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {

// Where a run stopped.
enum class Outcome {
  Idle,
  AlreadyInstalled,
  Prepared,
  Updated,
  AwaitsWindow,
  AwaitsReboot,
  Rebooting,
  Committed,
  Reverted
};
constexpr Words<Outcome, 9> kOutcomes{{"idle", "already-installed", "prepared", "updated", "awaits-window",
                                       "awaits-reboot", "rebooting", "committed", "reverted"}};

// A run returns an error in place of an outcome when it stops for a reason that its caller has to expect:
//   Postponed, Unreachable  The transaction stays as it is, and a later run goes on with it.
//   Cancelled               The same, but the run that has asked for the lock reverts it.
//   RebootRefused           The same, but only a reboot leads on.
//   FailedBefore, NotNewer  The release is not wanted, and nothing has changed.
// It throws when it refuses a bundle or a request, and when it cannot write the journal.
using RunResult = Expected<Outcome>;

struct Request {
  Goal goal = Goal::Committed;
  RebootMode reboot = RebootMode::Auto;
  Force force = Force::AnyVersion;
  std::string action_id = {};
  Owner owner = Owner::Operator;
  // If this is set, the reboot into the release waits for the maintenance window.
  bool keeps_window = false;
  bool is_download_only = false;
};

// What a rollback does with the directories that have a checkpoint.
enum class Data { Stays, GoesBack };

// These hold for one engine, whatever the transaction says.
struct RunOptions {
  bool may_reboot = true;
  // At boot, the health checks' deadline counts from this time on the clock.
  std::optional<Duration> boot_start = std::nullopt;
  // This is called once the running system is the one that stays, which may be long before the run ends.
  std::function<void()> on_final_system = [] {};
};

// The caller holds the lock on the update directory for as long as the engine lives.
class Engine {
 public:
  using MakeComponents =
      std::function<Components(Store&, const Journal&, Transaction&, const std::function<void()>& save)>;

  // Reads the journal, and repairs it if one of its two files is damaged.
  Engine(const Settings& settings, const RunningSystem& system, FileSystem& files, Progress& progress,
         HealthJudge& judge, OpenSource open_source, Admission admission, Restarter restarter,
         MakeComponents make_components, RunOptions options);
  Engine(const Engine&) = delete;

  const Journal& journal() const { return journal_; }
  // Returns the open transaction's number if it is prepared and waits to be started.
  std::optional<uint32_t> prepared_serial() const;

  // Installs the source's release. An open transaction goes on if it is for that release, and is reverted
  // otherwise.
  RunResult install(Source& source, const Request& request);
  // Installs the kept release before the present one.
  RunResult rollback(RebootMode reboot, Data data = Data::Stays);
  // If the agent has given up the installed root, and the one that it took instead is healthy, this makes
  // that root's release the installed one. It tries only once.
  RunResult leave_broken_root();
  // Takes the open transaction further than it was allowed to go so far.
  RunResult proceed(const Request& request);
  // Gives up the open transaction, and throws if that is committed already.
  RunResult revert(ReleaseResult result, const std::string& cause);
  // Goes on with the open transaction, if there is one.
  RunResult resume();
  // Records that the fleet server has been told how that action ended.
  void mark_reported(const std::string& action_id);
  // Records that `report_url` has been told of that item of the history.
  void mark_posted(size_t index);
  // Drops the earlier releases that have outlived `keep_for`, unless a transaction is open.
  void expire_releases();

 private:
  struct Continue {};
  struct Revert {
    ReleaseResult result;
    std::string cause;
    // These are the health checks that the release has failed, if that is the cause.
    FailedChecks checks = {};
  };
  // A phase ends in the next phase, in a revert, or in the end of this run.
  using PhaseResult = std::variant<Continue, Revert, RunResult>;

  Transaction& transaction() { return *journal_.transaction; }
  bool is_decided() const;
  Components components_of(Transaction& transaction);
  Expected<Manifest> admit(Source& source, const Request& request);
  Transaction plan(Release release, Force force);
  Expected<> check_ready_for_retrial(const Release& release);
  RunResult begin(Transaction planned, Source* source, const Request& request);
  void make_room(const Components& components, const std::vector<SpaceNeed>& needs, bool has_source);
  void update_request(const Request& request);
  void save();

  // This is in upkeep.cpp, with `expire_releases` and `leave_broken_root`.
  Expected<> repair(Source& source, const Release& offered);

  // These are in phases.cpp, and lead up to the decision.
  RunResult run(Source* source);
  PhaseResult run_phase(Source* source);
  Revert revert_after(const Error& error);
  void stop_if_cancelled() const;
  PhaseResult download(Source* source);
  Expected<> fetch(Source& source, Component& component, const Payload& payload);
  PhaseResult prepare_all();
  void start_all();
  bool waits_for_window() const;
  PhaseResult reboot_into_trial();
  PhaseResult judge_release();
  void enter(Phase phase);
  void run_step(Component& component, const std::function<void()>& step);
  void start_revert(const Revert& revert);

  // These are in conclusion.cpp, and lead from the decision to the end.
  RunResult conclude();
  bool runs_final_release();
  Expected<> assign_blame();
  std::string for_each_in_reverse(const std::function<void(Component&)>& step);
  Expected<> retry_later(const std::string& failure);
  std::vector<Release> releases_to_keep();
  void prune_store(const std::vector<Release>& kept);
  void conclude_checkpoints(const std::vector<Release>& kept);
  void close(std::vector<Release> kept);

  const Settings& settings_;
  const RunningSystem& system_;
  FileSystem& files_;
  Progress& progress_;
  HealthJudge& judge_;
  OpenSource open_source_;
  Admission admission_;
  Restarter restarter_;
  MakeComponents make_components_;
  RunOptions options_;

  JournalFile file_;
  Journal journal_;
  Store store_;
  Checkpoints checkpoints_{settings_, system_, files_};
  Components components_;
  // These are the payloads of a release that waits for the open one to be reverted.
  std::set<std::string> awaited_payloads_;
  // This opens the payloads of the bundle that is being installed.
  std::optional<ContentKey> content_key_;
};

// Returns an engine with the seams that it and its parts use. The device must outlive it.
std::unique_ptr<Engine> make_engine(Device& device, RunOptions options = {});

}  // namespace tally::update
