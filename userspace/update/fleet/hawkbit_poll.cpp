// One poll of a hawkBit server. A result waits in the journal, with its action's id, until it is reported.
#include "userspace/update/fleet/artifact_source.hpp"
#include "userspace/update/fleet/poll.hpp"

namespace tally::update {
namespace {

using ddi::Execution;
using Topic = DdiClient::Topic;

class HawkbitPoll {
 public:
  HawkbitPoll(const Settings& settings, const RunningSystem& system, FileSystem& files, Clock& clock,
              Progress& progress, Engine& engine, Schedule& schedule, RebootMode reboot)
      : settings_(settings),
        last_feedback_(system.path("/run/tallyboot/last-feedback")),
        files_(files),
        clock_(clock),
        progress_(progress),
        engine_(engine),
        schedule_(schedule),
        reboot_(reboot),
        client_(settings, system, files, make_link()) {}

  RunResult run() {
    for (int round = 0; round < kMaxPollRounds && finish_decided() && ask_server(); ++round) {
    }
    return result_;
  }

 private:
  ServerLink make_link() const { return {settings_.server, clock_, progress_}; }
  const std::optional<Transaction>& open() const { return engine_.journal().transaction; }
  bool is_open(const std::string& id) const { return open() && open()->action_id == id; }
  bool has_outcome(Outcome outcome) const { return result_ && result_.value() == outcome; }

  // Concludes a transaction that is decided, since the server hears of a result only from the system that
  // stays. Returns whether the poll can go on.
  bool finish_decided() {
    if (!result_ || has_outcome(Outcome::Rebooting) || has_outcome(Outcome::AwaitsReboot)) return false;
    if (!open() || open()->phase < Phase::Finalizing) return true;
    result_ = engine_.resume();
    return !open();
  }

  // Does what the server asks for. Returns whether the server should be asked again.
  bool ask_server() {
    const ddi::Base base = client_.base().value();
    interval_ = base.sleep.value_or(interval_);
    schedule_.poll_in(interval_);
    if (!base.cancellation.empty())
      return cancel(ddi::Cancellation::parse(client_.get(Url(base.cancellation))));
    if (report_results()) return true;
    if (base.wants_attributes) send_attributes();
    if (base.wants_confirmation) progress_.warn("an action waits for consent; confirm it on the server");
    if (!base.deployment.empty()) return deploy(ddi::Deployment::parse(client_.get(Url(base.deployment))));
    if (!open() || open()->action_id.empty()) return false;
    withdraw("the server no longer offers it");
    return true;
  }

  void withdraw(const std::string& cause) {
    result_ = engine_.revert(ReleaseResult::Cancelled, cause);
    if (has_outcome(Outcome::Reverted)) result_ = Outcome::Idle;
  }

  void send_attributes() {
    auto attributes = settings_.server.attributes;
    attributes.emplace("compatible", settings_.compatible);
    attributes.emplace("version", engine_.journal().installed().version);
    client_.send_attributes(attributes);
  }

  // Returns the latest record that the server has yet to hear of, among those that `is_wanted` picks.
  std::optional<ReleaseRecord> find_unreported(
      const std::function<bool(const ReleaseRecord&)>& is_wanted) const {
    const auto& history = engine_.journal().history;
    const auto found = std::find_if(history.rbegin(), history.rend(), [&](const ReleaseRecord& record) {
      return !record.action_id.empty() && is_wanted(record);
    });
    return found == history.rend() ? std::nullopt : std::optional(*found);
  }

  // Returns whether there was any result to report.
  bool report_results() {
    bool has_reported = false;
    while (const auto record = find_unreported([](const ReleaseRecord&) { return true; })) {
      const bool is_success = record->result == ReleaseResult::Committed;
      client_.send_feedback(Topic::Deployment, record->action_id,
                            {is_success ? Execution::Success : Execution::Failure, describe(*record)});
      engine_.mark_reported(record->action_id);
      has_reported = true;
    }
    return has_reported;
  }

  bool cancel(const ddi::Cancellation& cancellation) {
    const std::string& id = cancellation.stop_id;
    if (is_open(id)) withdraw("the server cancelled it");
    if (is_open(id)) return false;
    const auto ended = find_unreported([&](const ReleaseRecord& record) { return record.action_id == id; });
    if (ended && ended->result != ReleaseResult::Cancelled) {
      client_.send_feedback(Topic::Cancellation, cancellation.id, {Execution::Rejected, describe(*ended)});
      return report_results();
    }
    client_.send_feedback(Topic::Cancellation, cancellation.id,
                          {Execution::Success, "nothing of it is installed"});
    if (ended) engine_.mark_reported(id);
    if (has_outcome(Outcome::Reverted)) result_ = Outcome::Idle;
    return true;
  }

  // hawkBit keeps only so many messages for an action, so none is repeated. An update goes on without them.
  void report_progress(const std::string& id, const ddi::Feedback& feedback) {
    try {
      if (files_.read_text(last_feedback_, ddi::kMaxAnswerBytes) == feedback.serialize(id)) return;
      client_.send_feedback(Topic::Deployment, id, feedback);
      files_.replace(last_feedback_, feedback.serialize(id));
    } catch (const Error& error) {
      progress_.warn(error.what());
    }
  }

  // During a download, this checks for a cancellation at the server's interval, and reports progress in
  // tenths.
  void watch_download(const std::string& id, const Payload& payload, uint64_t done) {
    constexpr Duration kShortestPause = std::chrono::seconds(1);
    if (last_check_ && clock_.now() < *last_check_ + std::max(interval_, kShortestPause)) return;
    if (last_check_) {
      const Expected<ddi::Base> base = client_.base();
      if (!base) progress_.warn(base.error().what());
      if (base && base->deployment.empty()) throw Error("the server cancelled it");
    }
    report_progress(id, {Execution::Download, "fetching '" + payload.name + "'",
                         static_cast<uint32_t>(done * 10 / payload.packed_size * 10)});
    // Requests to a server that is down take minutes, and the download must get its turn after them.
    last_check_ = clock_.now();
  }

  void prepare(const ddi::Deployment& deployment) {
    const std::string& id = deployment.id;
    // A refusal leaves no record in the journal, so it is reported at once.
    const auto report_refusal = [&](const Error& error) {
      if (!is_open(id)) client_.send_feedback(Topic::Deployment, id, {Execution::Failure, error.what()});
    };
    ArtifactSource source(make_link(), client_, deployment,
                          [&](const Payload& payload, uint64_t done) { watch_download(id, payload, done); });
    try {
      result_ = engine_.install(source, {Goal::Prepared, reboot_, Force::None, id});
    } catch (const Error& error) {
      report_refusal(error);
      throw;
    }
    if (!result_ && is_unwanted(result_.error())) report_refusal(result_.error());
    if (has_outcome(Outcome::AlreadyInstalled))
      client_.send_feedback(Topic::Deployment, id, {Execution::Success, "it was installed already"});
  }

  bool deploy(const ddi::Deployment& deployment) {
    const std::string& id = deployment.id;
    if (deployment.download == ddi::Handling::Skip) return false;
    // The server is asked again after the download.
    if (!is_open(id) || !engine_.prepared_serial()) {
      prepare(deployment);
      return true;
    }

    result_ = Outcome::Prepared;
    const std::string release = "release " + open()->release.version;
    if (deployment.update == ddi::Handling::Skip) {
      report_progress(id, {Execution::Downloaded, release + " is prepared"});
    } else if (deployment.update == ddi::Handling::Attempt && !schedule_.admits(*open())) {
      report_progress(id, {Execution::Scheduled, release + " waits for the device's window"});
    } else {
      report_progress(id, {Execution::Proceeding, "installing " + release});
      result_ = engine_.proceed(Goal::Committed, reboot_);
    }
    return !has_outcome(Outcome::Prepared);
  }

  const Settings& settings_;
  Path last_feedback_;
  FileSystem& files_;
  Clock& clock_;
  Progress& progress_;
  Engine& engine_;
  Schedule& schedule_;
  RebootMode reboot_;
  DdiClient client_;
  Duration interval_ = settings_.server.interval;
  std::optional<Duration> last_check_;
  RunResult result_ = Outcome::Idle;
};

}  // namespace

RunResult poll_hawkbit(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot) {
  return HawkbitPoll(device.settings, device.system, device.files, device.clock, device.progress, engine,
                     schedule, reboot)
      .run();
}

}  // namespace tally::update
