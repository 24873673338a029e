#include "userspace/update/fleet/poll.hpp"

#include "userspace/update/fleet/report_url.hpp"
#include "userspace/update/fleet/server.hpp"

namespace tally::update {
namespace {

// After a download, which may have taken long, the server is asked again before anything starts. So a poll
// goes round, but not for ever.
constexpr int kMaxPollRounds = 6;

// The methods that return a bool say whether to go round again.
class Poll {
 public:
  Poll(Contact& contact, FleetServer& server, Engine& engine, RebootMode reboot)
      : contact_(contact), server_(server), engine_(engine), reboot_(reboot) {}

  RunResult run() {
    for (int round = 0; round < kMaxPollRounds && finish_decided() && follow_server(); ++round) {
    }
    return result_;
  }

 private:
  const std::optional<Transaction>& open() const { return engine_.journal().transaction; }
  bool is_open(const std::string& action_id) const {
    return open() && !action_id.empty() && open()->action_id == action_id;
  }
  bool has_outcome(Outcome outcome) const { return result_ && result_.value() == outcome; }
  bool deliver() { return server_.results() != nullptr && deliver_results(engine_, *server_.results()); }

  // A server hears of a result only from the system that stays.
  bool finish_decided() {
    if (!result_ || has_outcome(Outcome::Rebooting) || has_outcome(Outcome::AwaitsReboot)) return false;
    if (!open() || open()->phase < Phase::Finalizing || server_.results() == nullptr) return true;
    result_ = engine_.resume();
    return !open();
  }

  bool follow_server() {
    const Order order = server_.ask();
    if (order != Order::Cancel && deliver()) return true;
    server_.tell_state(engine_.journal());
    if (is_an_operators()) return defer_to_operator();
    if (order == Order::Cancel) return cancel(server_.assignment().action_id);
    if (order == Order::Install) return install(server_.assignment());
    if (!open() || open()->action_id.empty() || (open()->is_download_only && engine_.prepared_serial()))
      return false;
    withdraw("the server no longer offers it");
    return true;
  }

  // An operator's download has failed if it is still open. Its source may be gone for good, and would then
  // keep out every later release.
  bool is_an_operators() const {
    return open() && open()->owner == Owner::Operator && open()->phase > Phase::Downloading &&
           open()->phase < Phase::Finalizing;
  }

  // The transaction goes only as far as the operator has said.
  bool defer_to_operator() {
    if (open()->goal == Goal::Committed) {
      result_ = engine_.resume();
      return !open() && server_.results() != nullptr;
    }
    contact_.device.progress.say(
        format_text("release {} is in an operator's hands, until 'tallyupdate apply' or 'revert'",
                    open()->release.version));
    result_ = Outcome::Idle;
    return false;
  }

  void withdraw(const std::string& cause) {
    result_ = engine_.revert(ReleaseResult::Cancelled, cause);
    if (has_outcome(Outcome::Reverted)) result_ = Outcome::Idle;
  }

  bool cancel(const std::string& action_id) {
    if (is_open(action_id)) withdraw("the server cancelled it");
    if (is_open(action_id)) return false;
    const auto& history = engine_.journal().history;
    const auto ended =
        std::ranges::find(history.rbegin(), history.rend(), action_id, &ReleaseRecord::action_id);
    const bool has_ended = !action_id.empty() && ended != history.rend();
    if (has_ended && ended->result != ReleaseResult::Cancelled) {
      server_.tell({Notice::Kind::NotCancelled, describe(*ended)});
      return deliver();
    }
    server_.tell({Notice::Kind::Cancelled, "nothing of it is installed"});
    if (has_ended) {
      const auto index = static_cast<size_t>(history.rend() - ended - 1);
      engine_.amend_history([&](auto& records) { server_.results()->mark_heard(records, index); });
    }
    if (has_outcome(Outcome::Reverted)) result_ = Outcome::Idle;
    return true;
  }

  bool install(const Assignment& terms) {
    if (!terms.may_download) return false;
    const std::optional<uint32_t> prepared = engine_.prepared_serial();
    if (!prepared || !is_open(terms.action_id) || open()->is_download_only != terms.is_download_only) {
      prepare(terms);
      if (std::exchange(is_superseded_, false)) return true;
      const bool is_confirmed =
          terms.action_id.empty() && has_outcome(Outcome::Prepared) && prepared == engine_.prepared_serial();
      if (!is_confirmed) return has_outcome(Outcome::Prepared) || has_news(terms);
    }
    result_ = Outcome::Prepared;
    const std::string release = "release " + open()->release.version;
    if (terms.start == Assignment::Start::OnHold) {
      server_.tell({Notice::Kind::Prepared, release + " is prepared"});
    } else if (terms.start == Assignment::Start::InWindow && !contact_.schedule.admits(*open())) {
      contact_.schedule.await_window(*open());
      server_.tell({Notice::Kind::Scheduled, release + " waits for the device's window"});
    } else {
      server_.tell({Notice::Kind::Installing, "installing " + release});
      result_ = engine_.proceed(request_for(terms, Goal::Committed));
    }
    return !has_outcome(Outcome::Prepared) && has_news(terms);
  }

  // Returns false if another round would only repeat this one. A release that a passing fault has cancelled
  // keeps its action open for the next poll.
  bool has_news(const Assignment& terms) const {
    if (terms.action_id.empty() || has_outcome(Outcome::AwaitsWindow)) return false;
    return !has_outcome(Outcome::Reverted) || !engine_.journal().history.back().action_id.empty();
  }

  Request request_for(const Assignment& terms, Goal goal) const {
    const bool keeps_window =
        contact_.device.settings.server.window && terms.start != Assignment::Start::AtOnce;
    return {goal, reboot_, terms.force, terms.action_id, Owner::Poll, keeps_window, terms.is_download_only};
  }

  void prepare(const Assignment& terms) {
    // A refusal leaves no record in the journal, so it is told at once.
    const auto tell_refusal = [&](const Error& error) {
      if (!is_open(terms.action_id)) server_.tell({Notice::Kind::Refused, error.what()});
    };
    Source& source = server_.open_source(std::bind_front(&Poll::watch_download, this));
    try {
      result_ = engine_.install(source, request_for(terms, Goal::Prepared));
    } catch (const Error& error) {
      if (server_.distrust(error)) return prepare(terms);
      if (error.code() != ErrorCode::Cancelled) tell_refusal(error);
      throw;
    }
    if (has_outcome(Outcome::AlreadyInstalled))
      server_.tell({Notice::Kind::AlreadyInstalled, "it was installed already"});
    if (result_ || !is_unwanted(result_.error())) return;
    terms.action_id.empty() ? decline_offer(source) : tell_refusal(result_.error());
  }

  // A standing offer of an old or a failed release is no fault.
  void decline_offer(const Source& source) {
    contact_.device.progress.say(result_.error().what());
    result_ = Outcome::Idle;
    // Otherwise what the server has taken back would wait for ever, or be installed when the window opens.
    if (!open() || open()->phase >= Phase::Finalizing || open()->reboots > 0 ||
        open()->source != source.address())
      return;
    withdraw("the server no longer offers it");
    if (result_) result_ = Outcome::Idle;
  }

  // Asks the server again at its interval, and tells it of the progress in tenths.
  void watch_download(const Payload& payload, uint64_t done) {
    const bool is_first = !std::exchange(has_downloaded_, true);
    const bool looks = is_time_to_look();
    if (const auto change = looks ? server_.find_change() : std::nullopt) {
      is_superseded_ = true;
      throw Error(*change);
    }
    if (is_first || looks)
      server_.tell({Notice::Kind::Downloading, "fetching '" + payload.name + "'",
                    static_cast<uint32_t>(done * 10 / payload.packed_size * 10)});
  }

  bool is_time_to_look() {
    constexpr Duration kShortestPause = std::chrono::seconds(1);
    const Duration now = contact_.device.clock.now();
    last_look_ = last_look_.value_or(now);
    if (now < *last_look_ + std::max(contact_.interval(), kShortestPause)) return false;
    // The look may take minutes if the server is down, and the download must get its turn after it.
    last_look_.reset();
    return true;
  }

  Contact& contact_;
  FleetServer& server_;
  Engine& engine_;
  RebootMode reboot_;
  RunResult result_ = Outcome::Idle;
  std::optional<Duration> last_look_;
  bool has_downloaded_ = false;
  bool is_superseded_ = false;
};

}  // namespace

RunResult poll_server(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot) {
  const ServerSettings& settings = device.settings.server;
  Contact contact{device, schedule};
  schedule.poll_in(contact.interval());
  RunResult result = Outcome::Idle;
  try {
    if (settings.fault) throw Error(*settings.fault);
    engine.expire_releases();
    if (!settings.url.empty()) {
      const auto server = (settings.kind == ServerKind::Web ? make_web_server : make_hawkbit)(contact);
      result = Poll(contact, *server, engine, reboot).run();
    }
  } catch (const std::exception& error) {
    result = Error::from(error);
  }
  if (result && result.value() == Outcome::AwaitsWindow) schedule.await_window(*engine.journal().transaction);
  const std::optional<Error> failure = result ? std::nullopt : std::optional(result.error());
  if (!settings.report_url.empty()) post_reports(contact, engine, failure);

  PollRecord& record = contact.record;
  ++record.count;
  record.time = device.system.time();
  record.error = failure ? failure->what() : "";
  if (result && result.value() == Outcome::Reverted) record.error = describe(engine.journal().history.back());
  contact.save_record();
  return result;
}

}  // namespace tally::update
