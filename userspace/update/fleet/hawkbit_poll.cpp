// One poll of a hawkBit server. A result waits in the journal, with its action's id, until it is reported.

#include "userspace/update/engine/unit_states.hpp"
#include "userspace/update/fleet/artifact_source.hpp"
#include "userspace/update/fleet/poll.hpp"

namespace tally::update {
namespace {

using ddi::Execution;
using Topic = DdiClient::Topic;

class HawkbitPoll {
 public:
  explicit HawkbitPoll(Poll& poll)
      : poll_(poll),
        client_(settings_.server, device_id(settings_, poll.device.system), poll.device.system,
                poll.device.files, poll.make_link()) {}

  RunResult run() {
    for (int round = 0; round < kMaxPollRounds && finish_decided() && ask_server(); ++round) {
    }
    return result_;
  }

 private:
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
    if (base.sleep)
      poll_.record.server_seconds =
          static_cast<uint32_t>(std::chrono::ceil<std::chrono::seconds>(*base.sleep).count());
    poll_.schedule.poll_in(poll_.interval());
    if (base.cancellation.empty() && report_results()) return true;
    report_attributes(base.wants_attributes);
    if (const auto deferred = poll_.defer_to_operator()) {
      result_ = *deferred;
      return !open();
    }
    if (!base.cancellation.empty())
      return cancel(ddi::Cancellation::parse(client_.get(Url(base.cancellation))));
    if (base.wants_confirmation) progress_.warn("an action waits for consent; confirm it on the server");
    if (!base.deployment.empty()) return deploy(ddi::Deployment::parse(client_.get(Url(base.deployment))));
    if (!open() || open()->action_id.empty() || (open()->is_download_only && engine_.prepared_serial()))
      return false;
    withdraw("the server no longer offers it");
    return true;
  }

  void withdraw(const std::string& cause) {
    result_ = engine_.revert(ReleaseResult::Cancelled, cause);
    if (has_outcome(Outcome::Reverted)) result_ = Outcome::Idle;
  }

  // hawkBit asks for them only after a success, so they are also sent when they change. An update goes on
  // without them.
  void report_attributes(bool is_asked) {
    const Strings faults = unit_faults(poll_.device, engine_.journal());
    auto attributes = settings_.server.attributes;
    attributes.emplace("compatible", settings_.compatible);
    attributes.emplace("version", engine_.journal().installed().version);
    attributes.emplace("services", faults.empty() ? "ok" : join(faults, "; "));
    const std::string json = ddi::serialize_attributes(attributes);
    if (!is_asked && digest_of(json) == poll_.record.heard_attributes) return;
    try {
      client_.send_attributes(json);
      poll_.record.heard_attributes = digest_of(json);
    } catch (const Error& error) {
      progress_.warn(error.what());
    }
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
      client_.send_feedback(
          Topic::Deployment, record->action_id,
          {record->is_success() ? Execution::Success : Execution::Failure, describe(*record)});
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
      if (poll_.record.heard_feedback == feedback.serialize(id)) return;
      client_.send_feedback(Topic::Deployment, id, feedback);
      poll_.record.heard_feedback = feedback.serialize(id);
      poll_.save_record();
    } catch (const Error& error) {
      progress_.warn(error.what());
    }
  }

  // During a download, this checks for a cancellation at the server's interval, and reports progress in
  // tenths.
  void watch_download(const std::string& id, const Payload& payload, uint64_t done) {
    const bool is_first = !std::exchange(has_downloaded_, true);
    if (!is_first && !poll_.is_time_to_look()) return;
    if (!is_first) {
      const Expected<ddi::Base> base = client_.base();
      if (!base) progress_.warn(base.error().what());
      if (base && base->deployment.empty()) throw Error("the server cancelled it");
      if (base && Path(split(base->deployment, '?').front()).filename() != id)
        throw Error("the server has assigned another release");
    }
    report_progress(id, {Execution::Download, "fetching '" + payload.name + "'",
                         static_cast<uint32_t>(done * 10 / payload.packed_size * 10)});
  }

  Request request_for(const ddi::Deployment& deployment, Goal goal) const {
    Request request = poll_.request(goal, Force::Assigned);
    request.action_id = deployment.id;
    request.keeps_window = request.keeps_window && deployment.update != ddi::Handling::Forced;
    request.is_download_only = deployment.is_download_only;
    return request;
  }

  void prepare(const ddi::Deployment& deployment) {
    const std::string& id = deployment.id;
    // A refusal leaves no record in the journal, so it is reported at once.
    const auto report_refusal = [&](const Error& error) {
      if (!is_open(id)) client_.send_feedback(Topic::Deployment, id, {Execution::Failure, error.what()});
    };
    ArtifactSource source(poll_.make_link(), client_, deployment, poll_.device.files,
                          poll_.device.system.path("/run/tallyboot/action-manifest"),
                          [&](const Payload& payload, uint64_t done) { watch_download(id, payload, done); });
    try {
      result_ = engine_.install(source, request_for(deployment, Goal::Prepared));
    } catch (const Error& error) {
      source.drop_cache();
      // A refusal closes the action, so a manifest that may only have been cut short is fetched once more.
      if (error.code() == ErrorCode::Untrusted && !std::exchange(has_doubted_, true))
        return prepare(deployment);
      if (error.code() != ErrorCode::Cancelled) report_refusal(error);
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
    if (!is_open(id) || !engine_.prepared_serial() ||
        open()->is_download_only != deployment.is_download_only) {
      prepare(deployment);
      return has_news();
    }

    result_ = Outcome::Prepared;
    const std::string release = "release " + open()->release.version;
    if (deployment.update == ddi::Handling::Skip) {
      report_progress(id, {Execution::Downloaded, release + " is prepared"});
    } else if (deployment.update == ddi::Handling::Attempt && !poll_.schedule.admits(*open())) {
      poll_.schedule.await_window(*open());
      report_progress(id, {Execution::Scheduled, release + " waits for the device's window"});
    } else {
      report_progress(id, {Execution::Proceeding, "installing " + release});
      result_ = engine_.proceed(request_for(deployment, Goal::Committed));
    }
    return !has_outcome(Outcome::Prepared) && has_news();
  }

  // Returns false if another round would only repeat this one. A release that a passing fault has cancelled
  // keeps its action open for the next poll.
  bool has_news() const {
    if (has_outcome(Outcome::AwaitsWindow)) return false;
    return !has_outcome(Outcome::Reverted) || !engine_.journal().history.back().action_id.empty();
  }

  Poll& poll_;
  const Settings& settings_ = poll_.device.settings;
  Progress& progress_ = poll_.device.progress;
  Engine& engine_ = poll_.engine;
  DdiClient client_;
  bool has_downloaded_ = false;
  bool has_doubted_ = false;
  RunResult result_ = Outcome::Idle;
};

}  // namespace

RunResult poll_hawkbit(Poll& poll) {
  return HawkbitPoll(poll).run();
}

}  // namespace tally::update
