#include "userspace/update/state/poll_record.hpp"

#include "userspace/base/clock.hpp"

namespace tally::update {
namespace {

constexpr const char* kPollRecordFile = "run/tallyboot/last-poll";
constexpr size_t kMaxPollRecordBytes = size_t{1024} * 1024;

}  // namespace

PollRecord PollRecord::read(FileSystem& files, const Path& system_root) {
  try {
    const auto text = files.read_text(system_root / kPollRecordFile, kMaxPollRecordBytes);
    if (!text) return {};
    const Json json = parse_json(*text);
    if (json.at("formatVersion") != 1) return {};
    return {json.at("count"),
            json.at("time"),
            json.at("error"),
            json.contains("interval") ? std::optional(json.at("interval").get<uint32_t>()) : std::nullopt,
            json.at("feedback"),
            json.at("attributes"),
            json.at("problems")};
  } catch (const std::exception&) {
    return {};
  }
}

void PollRecord::write(FileSystem& files, const Path& system_root) const {
  Json json{{"formatVersion", 1},
            {"count", count},
            {"time", time},
            {"error", error},
            {"feedback", heard_feedback},
            {"attributes", heard_attributes},
            {"problems", heard_problems}};
  if (server_seconds) json["interval"] = *server_seconds;
  const Path file = system_root / kPollRecordFile;
  files.make_directories(file.parent_path());
  files.replace(file, dump_json(json));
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
