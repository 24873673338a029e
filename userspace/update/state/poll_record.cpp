#include "userspace/update/state/poll_record.hpp"

#include "userspace/base/clock.hpp"
#include "userspace/files/state_file.hpp"

namespace tally::update {
namespace {

StateFile<PollRecord> poll_record_file(FileSystem& files, const Path& system_root) {
  return {files, system_root / "run/tallyboot/last-poll", {size_t{1024} * 1024, OnDamage::Ignore}};
}

}  // namespace

PollRecord PollRecord::read(FileSystem& files, const Path& system_root) {
  return poll_record_file(files, system_root).read().value_or(PollRecord());
}

void PollRecord::write(FileSystem& files, const Path& system_root) const {
  poll_record_file(files, system_root).write(*this);
}

PollRecord PollRecord::parse(std::string_view text) {
  return read_json_object(text, [](JsonFields& fields) -> PollRecord {
    fields.require_version("formatVersion", 1);
    const Json* interval = fields.find("interval");
    return {
        fields.at("count"),    fields.at("time"),
        fields.at("error"),    interval != nullptr ? std::optional(interval->get<uint32_t>()) : std::nullopt,
        fields.at("feedback"), fields.at("attributes"),
        fields.at("problems")};
  });
}

std::string PollRecord::serialize() const {
  Json json{{"formatVersion", 1},
            {"count", count},
            {"time", time},
            {"error", error},
            {"feedback", heard_feedback},
            {"attributes", heard_attributes},
            {"problems", heard_problems}};
  if (server_seconds) json["interval"] = *server_seconds;
  return dump_json(json);
}

Json PollRecord::summary() const {
  Json json{{"time", time}};
  if (!error.empty()) json["error"] = error;
  return json;
}

std::string PollRecord::describe() const {
  if (count == 0) return "";
  return format_text("{}  {}", local_time_text(time), error.empty() ? "succeeded" : "failed: " + error);
}

}  // namespace tally::update
