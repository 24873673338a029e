// Takes the requests for a release: it checks them, and stores the transaction for the executor.
#pragma once

#include "userspace/update/engine/executor.hpp"
#include "userspace/update/engine/upkeep.hpp"

namespace tally::update {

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

// The caller holds the lock on the update directory for as long as the engine lives.
class Engine {
 public:
  // The device must outlive it.
  explicit Engine(Device& device, RunOptions options = {});
  Engine(const Engine&) = delete;

  const Journal& journal() const { return state_.journal; }
  // Returns the open transaction's number if it is prepared and waits to be started.
  std::optional<uint32_t> prepared_serial() const;

  // Installs the source's release. An open transaction goes on if it is for that release, and is reverted
  // otherwise.
  RunResult install(Source& source, const Request& request);
  // Installs the kept release before the present one.
  RunResult rollback(RebootMode reboot, Data data = Data::Stays);
  // These two do what upkeep.hpp says.
  RunResult leave_broken_root();
  void expire_releases() { update::expire_releases(state_); }
  // Takes the open transaction further than it was allowed to go so far.
  RunResult proceed(const Request& request);
  // Gives up the open transaction, and throws if that is committed already.
  RunResult revert(ReleaseResult result, const std::string& cause);
  // Goes on with the open transaction, if there is one.
  RunResult resume();
  // Makes a change to the history durable, such as that a server has heard a result.
  void amend_history(const std::function<void(std::vector<ReleaseRecord>&)>& change);

 private:
  Transaction& transaction() { return state_.transaction(); }
  bool is_decided() const;
  RunResult run(Source* source);
  Expected<Manifest> admit(Source& source, const Request& request);
  Transaction plan(Release release, Force force);
  Expected<> check_ready_for_retrial(const Release& release);
  RunResult begin(Transaction planned, Source* source, const Request& request);
  void make_room(const Components& components, const std::vector<SpaceNeed>& needs, const Source* source);
  void update_request(const Request& request);

  Device& device_;
  RunOptions options_;
  UpdateState state_{device_};
  Admission admission_{device_};
};

}  // namespace tally::update
