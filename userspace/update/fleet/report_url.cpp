#include "userspace/update/fleet/report_url.hpp"

#include "userspace/update/engine/unit_states.hpp"
#include "userspace/update/fleet/outbox.hpp"

namespace tally::update {
namespace {

class ReportUrl final : public ResultSink {
 public:
  ReportUrl(Contact& contact, const Journal& journal)
      : contact_(contact), journal_(journal), link_(contact.make_link()) {}

  bool awaits(const std::vector<ReleaseRecord>& history, size_t index) const override {
    return history[index].awaits_report;
  }
  void send(const ReleaseRecord& record) override { post("release", show_record(record)); }
  void mark_heard(std::vector<ReleaseRecord>& history, size_t index) const override {
    history[index].awaits_report = false;
  }

  void post(const char* event, const Json& details) {
    constexpr size_t kMaxReceiptBytes = size_t{1024} * 1024;
    const Settings& settings = contact_.device.settings;
    Json json{{"formatVersion", 1},
              {"event", event},
              {"device", contact_.device_id()},
              {"compatible", settings.compatible},
              {"installed", journal_.installed().version}};
    json.update(details);
    link_
        .send_once({Url(settings.server.report_url), {}, {Range()}, "POST", dump_json(json)},
                   kMaxReceiptBytes)
        .value();
  }

 private:
  Contact& contact_;
  const Journal& journal_;
  ServerLink link_;
};

}  // namespace

void post_reports(Contact& contact, Engine& engine, const std::optional<Error>& failure) try {
  ReportUrl url(contact, engine.journal());
  deliver_results(engine, url);
  Strings problems = unit_faults(contact.device, engine.journal());
  if (failure && failure->code() != ErrorCode::Unreachable) problems.emplace_back(failure->what());
  if (problems == contact.record.heard_problems) return;
  url.post("problems", {{"time", contact.device.system.time()}, {"problems", problems}});
  contact.record.heard_problems = problems;
} catch (const Error& error) {
  contact.device.progress.warn(format_text("{}; the next poll reports again", error.what()));
}

}  // namespace tally::update
