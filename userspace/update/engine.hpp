// The transaction. Each step is stored before the next begins, so recovery is the ordinary path run again.
#pragma once

#include "userspace/update/admission.hpp"
#include "userspace/update/journal_file.hpp"

namespace tally::update {

// Where a run stopped.
enum class Outcome {
  Idle,
  AlreadyInstalled,
  Prepared,
  Updated,
  AwaitsReboot,
  Rebooting,
  Committed,
  Reverted
};
constexpr Words<Outcome, 8> kOutcomes{{"idle", "already-installed", "prepared", "updated", "awaits-reboot",
                                       "rebooting", "committed", "reverted"}};

struct Request {
  Goal goal = Goal::Committed;
  RebootMode reboot = RebootMode::Auto;
  Insistence insistence = Insistence::Asked;
  std::string ticket = {};
};

// The caller holds the lock on the update directory. A call that throws leaves the rest to `resume`.
class Engine {
 public:
  explicit Engine(Device& device);

  const Journal& journal() const { return journal_; }
  // Of the open transaction, if it is prepared and waits to be started.
  std::optional<uint32_t> prepared_serial() const;

  Outcome install(Source& source, const Request& request);
  Outcome rollback(RebootMode reboot);
  // Takes the open transaction further than it was allowed to go so far.
  Outcome proceed(Goal goal, RebootMode reboot);
  Outcome revert(Ending ending, const std::string& cause);
  Outcome resume();
  // The fleet server has heard how this ended.
  void close_ticket(const std::string& ticket);

  // For this run, whatever the transaction says.
  bool may_reboot = true;
  // Called once the running system is the one that stays, which may be long before the run ends.
  std::function<void()> on_settled = [] {};

 private:
  Transaction& transaction() { return *journal_.transaction; }
  void save();
  Components components_of(Transaction& transaction);
  bool is_decided() const;
  Outcome open(Transaction planned, Source* source, const Request& request);
  void adopt(const Request& request);

  Outcome run(Source* source);
  // Nothing while there is more to do.
  std::optional<Outcome> advance(Source* source);
  void download(Source* source);
  void start_all();
  Outcome go_to_trial();
  std::optional<Outcome> await_active();
  void enter(Phase phase);
  void step(Component& component, const std::function<void()>& work);
  void give_up(Ending ending, const std::string& cause);

  // In conclusion.cpp: from the decision to the end.
  Outcome conclude();
  bool runs_what_stays();
  std::string sweep(const std::function<void(Component&)>& work);
  void put_up_with(const std::string& trouble);
  std::vector<Release> kept_afterwards();
  void close(std::vector<Release> kept);

  Device& device_;
  JournalFile file_;
  Journal journal_;
  Store store_;
  Components components_;
  // Payloads of a release that waits for the open one to be reverted.
  std::set<std::string> awaited_;
};

}  // namespace tally::update
