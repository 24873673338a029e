// A transaction's ticket is the id of hawkBit's action. Its ending waits in the journal until it is reported.
#include "userspace/update/bundle/manifest.hpp"
#include "userspace/update/fleet/ddi_client.hpp"
#include "userspace/update/fleet/poll.hpp"

namespace tally::update {
namespace {

using ddi::Execution;
using Topic = DdiClient::Topic;

// A bundle's files, as the artifacts of a deployment.
class ArtifactSource final : public Source {
 public:
  using Watcher = std::function<void(const Payload&, uint64_t done)>;

  ArtifactSource(Device& device, DdiClient& client, const ddi::Deployment& deployment, Watcher watch)
      : client_(client),
        deployment_(deployment),
        watch_(std::move(watch)),
        link_(device.settings.server, device.clock, device.progress) {}

  std::string name() const override { return "action " + deployment_.id; }
  std::string address() const override { return ""; }
  std::string manifest() override { return link_.ask(request_for(kManifestFile), kMaxManifestBytes).body; }
  void inspect(const Payload& /*payload*/) override {}
  bool await_retry(uint32_t failures) override { return link_.await_retry(failures); }

  void fetch(const Payload& payload, uint64_t offset, const Sink& sink) override {
    HttpRequest request = request_for(payload.file_name());
    request.offset = offset;
    watch_(payload, offset);
    link_.stream(request, [&](std::string_view piece) {
      sink(piece);
      watch_(payload, offset += piece.size());
    });
  }

 private:
  HttpRequest request_for(const std::string& file) const {
    const auto found = deployment_.artifacts.find(file);
    if (found == deployment_.artifacts.end())
      throw Error(concat({name(), " has no artifact '", file, "'; upload every file of the bundle"}));
    return client_.request_for(Url(found->second));
  }

  DdiClient& client_;
  const ddi::Deployment& deployment_;
  Watcher watch_;
  Link link_;
};

class HawkbitPoll {
 public:
  HawkbitPoll(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot)
      : device_(device), engine_(engine), schedule_(schedule), reboot_(reboot), client_(device) {}

  Outcome run() {
    for (int round = 0; round < kMaxPollRounds && is_settled() && take_turn(); ++round) {
    }
    return outcome_;
  }

 private:
  const std::optional<Transaction>& open() const { return engine_.journal().transaction; }
  bool is_open(const std::string& id) const { return open() && open()->ticket == id; }

  // The server hears of an ending only from the system that stays.
  bool is_settled() {
    if (outcome_ == Outcome::Rebooting || outcome_ == Outcome::AwaitsReboot) return false;
    if (!open() || open()->phase < Phase::Finalizing) return true;
    outcome_ = engine_.resume();
    return !open();
  }

  // Says if the server should be asked again.
  bool take_turn() {
    const ddi::Base base = client_.base();
    interval_ = base.sleep.value_or(interval_);
    schedule_.poll_in(interval_);
    if (!base.cancellation.empty())
      return cancel(ddi::Cancellation::parse(client_.get(Url(base.cancellation))));
    if (report_endings()) return true;
    if (base.wants_attributes) send_attributes();
    if (base.wants_confirmation)
      device_.progress.warn("an action waits for consent; confirm it on the server");
    if (!base.deployment.empty()) return deploy(ddi::Deployment::parse(client_.get(Url(base.deployment))));
    if (!open() || open()->ticket.empty()) return false;
    withdraw("the server no longer offers it");
    return true;
  }

  void withdraw(const std::string& cause) {
    const Outcome outcome = engine_.revert(Ending::Cancelled, cause);
    outcome_ = outcome == Outcome::Reverted ? Outcome::Idle : outcome;
  }

  void send_attributes() {
    auto attributes = device_.settings.server.attributes;
    attributes.emplace("compatible", device_.settings.compatible);
    attributes.emplace("version", engine_.journal().installed().version);
    client_.send_attributes(attributes);
  }

  std::optional<Event> unreported(const std::function<bool(const Event&)>& is_wanted) const {
    const auto& history = engine_.journal().history;
    const auto found = std::find_if(history.rbegin(), history.rend(), [&](const Event& event) {
      return !event.ticket.empty() && is_wanted(event);
    });
    return found == history.rend() ? std::nullopt : std::optional(*found);
  }

  bool report_endings() {
    bool has_reported = false;
    while (const auto event = unreported([](const Event&) { return true; })) {
      const bool is_success = event->ending == Ending::Committed;
      client_.send_feedback(Topic::Deployment, event->ticket,
                            {is_success ? Execution::Success : Execution::Failure, describe(*event)});
      engine_.close_ticket(event->ticket);
      has_reported = true;
    }
    return has_reported;
  }

  bool cancel(const ddi::Cancellation& cancellation) {
    const std::string& id = cancellation.stop_id;
    if (is_open(id)) withdraw("the server cancelled it");
    if (is_open(id)) return false;
    const auto ended = unreported([&](const Event& event) { return event.ticket == id; });
    if (ended && ended->ending != Ending::Cancelled) {
      client_.send_feedback(Topic::Cancellation, cancellation.id, {Execution::Rejected, describe(*ended)});
      return report_endings();
    }
    client_.send_feedback(Topic::Cancellation, cancellation.id,
                          {Execution::Success, "nothing of it is installed"});
    if (ended) engine_.close_ticket(id);
    if (outcome_ == Outcome::Reverted) outcome_ = Outcome::Idle;
    return true;
  }

  // hawkBit keeps only so many messages for an action, so none is repeated. An update goes on without them.
  void tell(const std::string& id, const ddi::Feedback& feedback) {
    const Path note = device_.in_system("/run/tallyboot/last-feedback");
    try {
      if (device_.files.read_text(note, ddi::kMaxAnswerBytes) == feedback.serialize(id)) return;
      client_.send_feedback(Topic::Deployment, id, feedback);
      device_.files.replace(note, feedback.serialize(id));
    } catch (const Error& error) {
      device_.progress.warn(error.what());
    }
  }

  // During a download: polls at the server's interval, and reports in tenths.
  void watch(const std::string& id, const Payload& payload, uint64_t done) {
    constexpr Duration kShortestPause = std::chrono::seconds(1);
    const Duration now = device_.clock.now();
    if (last_look_ && now < *last_look_ + std::max(interval_, kShortestPause)) return;
    if (std::exchange(last_look_, now) && client_.base().deployment.empty())
      throw Error("the server cancelled it");
    tell(id, {Execution::Download, "fetching '" + payload.name + "'",
              static_cast<uint32_t>(done * 10 / payload.packed_size * 10)});
  }

  // A refusal leaves no ending in the journal, so it is reported at once.
  void prepare(const ddi::Deployment& deployment) {
    const std::string& id = deployment.id;
    ArtifactSource source(device_, client_, deployment,
                          [&](const Payload& payload, uint64_t done) { watch(id, payload, done); });
    try {
      outcome_ = engine_.install(source, {Goal::Prepared, reboot_, Insistence::Poll, id});
    } catch (const Postponed&) {
      throw;
    } catch (const Unreachable&) {
      throw;
    } catch (const Error& error) {
      if (!is_open(id)) client_.send_feedback(Topic::Deployment, id, {Execution::Failure, error.what()});
      throw;
    }
    if (outcome_ == Outcome::AlreadyInstalled)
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

    outcome_ = Outcome::Prepared;
    const std::string release = "release " + open()->release.version;
    if (deployment.update == ddi::Handling::Skip) {
      tell(id, {Execution::Downloaded, release + " is prepared"});
    } else if (deployment.update == ddi::Handling::Attempt && !schedule_.admits(*open())) {
      tell(id, {Execution::Scheduled, release + " waits for the device's window"});
    } else {
      tell(id, {Execution::Proceeding, "installing " + release});
      outcome_ = engine_.proceed(Goal::Committed, reboot_);
    }
    return outcome_ != Outcome::Prepared;
  }

  Device& device_;
  Engine& engine_;
  Schedule& schedule_;
  RebootMode reboot_;
  DdiClient client_;
  Duration interval_ = device_.settings.server.interval;
  std::optional<Duration> last_look_;
  Outcome outcome_ = Outcome::Idle;
};

}  // namespace

Outcome poll_hawkbit(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot) {
  return HawkbitPoll(device, engine, schedule, reboot).run();
}

}  // namespace tally::update
