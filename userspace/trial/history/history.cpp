#include "userspace/trial/history/history.hpp"

#include <algorithm>

#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr int kVersion = 1;
// There is a count for each entry, and an image may hold several.
constexpr size_t kMaxHistoryKeys = 16384;

Record to_record(const Json& json) {
  JsonFields fields(json);
  Record record{fields.number<int64_t>("time"),
                fields.at("bootId"),
                fields.at("entry"),
                std::nullopt,
                Verdict::Failed,
                fields.at("cause")};
  if (json.contains("try")) record.try_number = fields.number<uint32_t>("try");
  const std::string word = fields.at("verdict");
  for (const Verdict verdict : {Verdict::Pending, Verdict::Good, Verdict::Degraded, Verdict::Undone}) {
    if (word == verdict_name(verdict)) record.verdict = verdict;
  }
  if (const Json* checks = fields.find("checks")) record.checks = read_failed_checks(*checks);
  if (const auto blame = kBlames.parse(json.value("blame", "")))
    record.blame = kBlames.read(fields.at("blame"));
  record.unknown_fields = fields.unread();
  // A later release's verdict counts as a failure here, and keeps its word in the file.
  if (word != verdict_name(record.verdict)) record.unknown_fields["verdict"] = word;
  return record;
}

}  // namespace

std::string_view verdict_name(Verdict verdict) {
  switch (verdict) {
    case Verdict::Pending: return "pending";
    case Verdict::Good: return "good";
    case Verdict::Failed: return "failed";
    case Verdict::Degraded: return "degraded";
    case Verdict::Undone: return "undone";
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
    same->unknown_fields.erase("verdict");
    same->unknown_fields.update(record.unknown_fields);
    record.unknown_fields = std::move(same->unknown_fields);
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

FailedChecks History::shared_failures() const {
  FailedChecks checks;
  for (const Record& record : records) {
    if (record.blame == Blame::Acquitted) checks.insert(record.checks.begin(), record.checks.end());
  }
  return checks;
}

std::string History::serialize() const {
  Json list = Json::array();
  for (const Record& record : records) {
    Json json{{"time", record.time}, {"bootId", record.boot_id}, {"entry", record.entry}};
    if (record.try_number) json["try"] = *record.try_number;
    json["verdict"] = verdict_name(record.verdict);
    json["cause"] = record.cause;
    if (!record.checks.empty()) json["checks"] = failed_checks_json(record.checks);
    if (record.blame) json["blame"] = kBlames[*record.blame];
    json.update(record.unknown_fields);
    list.push_back(std::move(json));
  }
  Json json{{"version", kVersion},
            {"records", list},
            {"failedOnLastGoodBoot", failed_on_last_good_boot},
            {"triesSeen", tries_seen}};
  json.update(unknown_fields);
  return dump_json(json) + "\n";
}

History History::parse(std::string_view text) {
  const auto read = [](JsonFields& fields) {
    fields.require_version("version", kVersion);
    History history;
    for (const Json& record : fields.at("records")) history.records.push_back(to_record(record));
    fields.at("failedOnLastGoodBoot").get_to(history.failed_on_last_good_boot);
    const Json& seen = fields.at("triesSeen");
    for (const auto& [entry, tries] : seen.get_ref<const Json::object_t&>())
      history.tries_seen[entry] = whole_number<uint32_t>(tries, entry);
    history.unknown_fields = fields.unread();
    return history;
  };
  return read_json_object(text, read, kMaxHistoryKeys);
}

}  // namespace tally
