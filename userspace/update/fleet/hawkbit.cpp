// A hawkBit server. A result waits in the journal, with its action's id, until it is reported.
#include "userspace/update/engine/unit_states.hpp"
#include "userspace/update/fleet/artifact_source.hpp"
#include "userspace/update/fleet/server.hpp"

namespace tally::update {
namespace {

using ddi::Execution;
using Topic = DdiClient::Topic;

class Hawkbit final : public FleetServer, ResultSink {
 public:
  explicit Hawkbit(Contact& contact)
      : contact_(contact),
        client_(device_.settings.server, contact.device_id(), device_.system, device_.files,
                contact.make_link()) {}

  Order ask() override {
    base_ = client_.base().value();
    if (base_.sleep)
      contact_.record.server_seconds =
          static_cast<uint32_t>(std::chrono::ceil<std::chrono::seconds>(*base_.sleep).count());
    contact_.schedule.poll_in(contact_.interval());
    if (!base_.cancellation.empty()) return Order::Cancel;
    if (base_.wants_confirmation)
      device_.progress.warn("an action waits for consent; confirm it on the server");
    return base_.deployment.empty() ? Order::None : Order::Install;
  }

  Assignment assignment() override {
    if (!base_.cancellation.empty()) {
      cancellation_ = ddi::Cancellation::parse(client_.get(Url(base_.cancellation)));
      return {cancellation_.stop_id};
    }
    deployment_ = ddi::Deployment::parse(client_.get(Url(base_.deployment)));
    Assignment terms{deployment_.id, Force::Assigned, Assignment::Start::InWindow,
                     deployment_.is_download_only, deployment_.download != ddi::Handling::Skip};
    if (deployment_.update == ddi::Handling::Skip) terms.start = Assignment::Start::OnHold;
    if (deployment_.update == ddi::Handling::Forced) terms.start = Assignment::Start::AtOnce;
    return terms;
  }

  Source& open_source(DownloadWatcher watch) override {
    return source_.emplace(contact_.make_link(), client_, deployment_, device_.files,
                           device_.system.path("/run/tallyboot/action-manifest"), std::move(watch));
  }

  std::optional<std::string> find_change() override {
    const Expected<ddi::Base> base = client_.base();
    if (!base) device_.progress.warn(base.error().what());
    if (base && base->deployment.empty()) return "the server cancelled it";
    if (base && Path(split(base->deployment, '?').front()).filename() != deployment_.id)
      return "the server has assigned another release";
    return std::nullopt;
  }

  // A refusal closes the action, so a manifest that may only have been cut short is fetched once more.
  bool distrust(const Error& refusal) override {
    source_->drop_cache();
    return refusal.code() == ErrorCode::Untrusted && !std::exchange(has_doubted_, true);
  }

  void tell(const Notice& notice) override {
    switch (notice.kind) {
      case Notice::Kind::Downloading:
        return tell_progress({Execution::Download, notice.detail, notice.percent});
      case Notice::Kind::Prepared: return tell_progress({Execution::Downloaded, notice.detail});
      case Notice::Kind::Scheduled: return tell_progress({Execution::Scheduled, notice.detail});
      case Notice::Kind::Installing: return tell_progress({Execution::Proceeding, notice.detail});
      case Notice::Kind::AlreadyInstalled:
        return client_.send_feedback(Topic::Deployment, deployment_.id, {Execution::Success, notice.detail});
      case Notice::Kind::Refused:
        return client_.send_feedback(Topic::Deployment, deployment_.id, {Execution::Failure, notice.detail});
      case Notice::Kind::Cancelled:
        return client_.send_feedback(Topic::Cancellation, cancellation_.id,
                                     {Execution::Success, notice.detail});
      case Notice::Kind::NotCancelled:
        return client_.send_feedback(Topic::Cancellation, cancellation_.id,
                                     {Execution::Rejected, notice.detail});
    }
  }

  // hawkBit asks for the attributes only after a success, so they are also sent when they change.
  void tell_state(const Journal& journal) override {
    const Strings faults = unit_faults(device_, journal);
    auto attributes = device_.settings.server.attributes;
    attributes.emplace("compatible", device_.settings.compatible);
    attributes.emplace("version", journal.installed().version);
    attributes.emplace("services", faults.empty() ? "ok" : join(faults, "; "));
    const std::string json = ddi::serialize_attributes(attributes);
    if (!base_.wants_attributes && digest_of(json) == contact_.record.heard_attributes) return;
    try {
      client_.send_attributes(json);
      contact_.record.heard_attributes = digest_of(json);
    } catch (const Error& error) {
      device_.progress.warn(error.what());
    }
  }

  ResultSink* results() override { return this; }

  // Of an action's records, the last one counts.
  bool awaits(const std::vector<ReleaseRecord>& history, size_t index) const override {
    const std::string& id = history[index].action_id;
    return !id.empty() &&
           std::ranges::count(std::span(history).subspan(index), id, &ReleaseRecord::action_id) == 1;
  }

  void send(const ReleaseRecord& record) override {
    client_.send_feedback(Topic::Deployment, record.action_id,
                          {record.is_success() ? Execution::Success : Execution::Failure, describe(record)});
  }

  void mark_heard(std::vector<ReleaseRecord>& history, size_t index) const override {
    const std::string id = history[index].action_id;
    for (ReleaseRecord& record : history) {
      if (record.action_id == id) record.action_id.clear();
    }
  }

 private:
  // hawkBit keeps only so many messages for an action, so none is repeated. An update goes on without them.
  void tell_progress(const ddi::Feedback& feedback) try {
    const std::string message = feedback.serialize(deployment_.id);
    if (contact_.record.heard_feedback == message) return;
    client_.send_feedback(Topic::Deployment, deployment_.id, feedback);
    contact_.record.heard_feedback = message;
    contact_.save_record();
  } catch (const Error& error) {
    device_.progress.warn(error.what());
  }

  Contact& contact_;
  Device& device_ = contact_.device;
  DdiClient client_;
  ddi::Base base_;
  ddi::Deployment deployment_;
  ddi::Cancellation cancellation_;
  std::optional<ArtifactSource> source_;
  bool has_doubted_ = false;
};

}  // namespace

std::unique_ptr<FleetServer> make_hawkbit(Contact& contact) {
  return std::make_unique<Hawkbit>(contact);
}

}  // namespace tally::update
