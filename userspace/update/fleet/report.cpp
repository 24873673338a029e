// Posts outcomes to `report_url`. docs/fleet.md describes the messages.
#include "userspace/update/engine/unit_states.hpp"
#include "userspace/update/fleet/poll.hpp"

namespace tally::update {
namespace {

constexpr size_t kMaxReceiptBytes = size_t{1024} * 1024;

void post_report(Poll& poll, ServerLink& link, const char* event, const Json& details) {
  const Settings& settings = poll.device.settings;
  Json json{{"formatVersion", 1},
            {"event", event},
            {"device", device_id(settings, poll.device.system)},
            {"compatible", settings.compatible},
            {"installed", poll.engine.journal().installed().version}};
  json.update(details);
  link.send_once({Url(settings.server.report_url), {}, {Range()}, "POST", dump_json(json)}, kMaxReceiptBytes)
      .value();
}

}  // namespace

void post_reports(Poll& poll, const std::optional<Error>& failure) try {
  ServerLink link = poll.make_link();
  const Journal& journal = poll.engine.journal();
  for (size_t index = 0; index < journal.history.size(); ++index) {
    if (!journal.history[index].awaits_report) continue;
    post_report(poll, link, "release", show_record(journal.history[index]));
    poll.engine.mark_posted(index);
  }
  Strings problems = unit_faults(poll.device, journal);
  if (failure && failure->code() != ErrorCode::Unreachable) problems.emplace_back(failure->what());
  if (problems == poll.record.heard_problems) return;
  post_report(poll, link, "problems", {{"time", poll.device.system.time()}, {"problems", problems}});
  poll.record.heard_problems = problems;
} catch (const Error& error) {
  poll.device.progress.warn(format_text("{}; the next poll reports again", error.what()));
}

}  // namespace tally::update
