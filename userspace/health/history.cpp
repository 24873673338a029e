#include "userspace/health/history.hpp"

#include <algorithm>

#include "shared/unicode.hpp"
#include "userspace/platform/error.hpp"
#include "userspace/platform/json.hpp"

namespace tally {
namespace {

constexpr int kVersion = 1;

Record to_record(const Json& json) {
  Record record{number_at<int64_t>(json, "time"),
                json.at("bootId"),
                json.at("entry"),
                std::nullopt,
                Verdict::Failed,
                json.at("cause")};
  if (json.contains("try")) record.try_number = number_at<uint32_t>(json, "try");
  for (const Verdict verdict : {Verdict::Pending, Verdict::Good, Verdict::Degraded}) {
    if (json.at("verdict").get<std::string>() == verdict_name(verdict)) record.verdict = verdict;
  }
  return record;
}

}  // namespace

std::string_view verdict_name(Verdict verdict) {
  switch (verdict) {
    case Verdict::Pending: return "pending";
    case Verdict::Good: return "good";
    case Verdict::Failed: return "failed";
    case Verdict::Degraded: return "degraded";
  }
  __builtin_unreachable();
}

void History::put(Record record) {
  record.cause = printable(record.cause.substr(0, kMaxCauseBytes));
  const auto same = std::find_if(records.begin(), records.end(), [&](const Record& old) {
    return old.boot_id == record.boot_id && equal_any_case(old.entry, record.entry) &&
           old.try_number == record.try_number;
  });
  if (same == records.end()) {
    records.push_back(std::move(record));
  } else if (same->verdict != record.verdict || same->cause != record.cause) {
    *same = std::move(record);
  }
  if (records.size() > kMaxRecords) records.erase(records.begin(), records.end() - kMaxRecords);
}

const Record* History::last_failure_of(std::string_view entry) const {
  const auto last = std::find_if(records.rbegin(), records.rend(), [&](const Record& record) {
    return equal_any_case(record.entry, entry) && record.verdict != Verdict::Pending;
  });
  return last != records.rend() && last->verdict == Verdict::Failed ? &*last : nullptr;
}

std::string History::serialize() const {
  Json list = Json::array();
  for (const Record& record : records) {
    Json json{{"time", record.time}, {"bootId", record.boot_id}, {"entry", record.entry}};
    if (record.try_number) json["try"] = *record.try_number;
    json["verdict"] = verdict_name(record.verdict);
    json["cause"] = record.cause;
    list.push_back(std::move(json));
  }
  const Json json{{"version", kVersion},
                  {"records", list},
                  {"failedOnLastGoodBoot", failed_on_last_good_boot},
                  {"triesSeen", tries_seen}};
  return dump_json(json) + "\n";
}

History History::parse(std::string_view text) {
  try {
    const Json json = Json::parse(text);
    if (number_at<int>(json, "version") > kVersion) throw NewerFormat("it was written by a newer tallyboot");
    History history;
    for (const Json& record : json.at("records")) history.records.push_back(to_record(record));
    json.at("failedOnLastGoodBoot").get_to(history.failed_on_last_good_boot);
    const Json& seen = json.at("triesSeen");
    for (const auto& [entry, tries] : seen.get_ref<const Json::object_t&>())
      history.tries_seen[entry] = whole_number<uint32_t>(tries, entry);
    return history;
  } catch (const Json::exception& error) {
    throw Error(concat({"it is damaged (", error.what(), ")"}));
  }
}

}  // namespace tally
