#include "userspace/update/state/journal.hpp"

#include "shared/bytes.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kJournalName = "tallyboot-journal";
constexpr size_t kMaxReleaseRecords = 100;
constexpr size_t kMaxRecordedCauseBytes = 600;

std::string checksum_of(std::string_view version, std::string_view body) {
  return hexadecimal(crc32(format_text("{}{}", version, body)), 8);
}

bool read_flag(JsonFields& fields, const char* key) {
  const Json* flag = fields.find(key);
  return flag != nullptr && flag->get<bool>();
}

void write_suspicion(Json& json, const std::optional<Suspicion>& suspicion) {
  if (!suspicion) return;
  json["suspicion"] = {{"checks", failed_checks_json(suspicion->checks)}, {"pardons", suspicion->pardons}};
  if (suspicion->blame) json["suspicion"]["blame"] = kBlames[*suspicion->blame];
}

std::optional<Suspicion> read_suspicion(JsonFields& fields) {
  const Json* json = fields.find("suspicion");
  if (json == nullptr) return std::nullopt;
  return Suspicion{read_failed_checks(json->at("checks")), kBlames.parse(json->value("blame", "")),
                   number_at<uint32_t>(*json, "pardons")};
}

}  // namespace

static void to_json(Json& json, const ReleaseRecord& record) {
  json = {{"time", record.time},     {"version", record.version},
          {"digest", record.digest}, {"ending", kReleaseResults[record.result]},
          {"cause", record.cause},   {"ticket", record.action_id}};
  json["partial"] = !record.is_whole;
  json["unreported"] = record.awaits_report;
  json["started"] = record.had_started;
  write_suspicion(json, record.suspicion);
  json.update(record.unknown_fields);
}

static void from_json(const Json& json, ReleaseRecord& record) {
  JsonFields fields(json);
  record = {fields.number<int64_t>("time"),
            fields.at("version"),
            fields.at("digest"),
            kReleaseResults.read(fields.at("ending")),
            fields.at("cause"),
            fields.at("ticket"),
            !read_flag(fields, "partial"),
            read_flag(fields, "unreported"),
            read_flag(fields, "started"),
            read_suspicion(fields),
            fields.unread()};
}

static void to_json(Json& json, const ComponentChange& change) {
  json = {{"name", change.name},
          {"state", kComponentStates[change.state]},
          {"starts", change.starts},
          {"error", change.error}};
  json.update(change.fields);
}

static void from_json(const Json& json, ComponentChange& change) {
  JsonFields fields(json);
  change = {fields.at("name"), kComponentStates.read(fields.at("state")), fields.number<uint32_t>("starts"),
            fields.at("error"), fields.unread()};
}

static void to_json(Json& json, const Transaction& open) {
  json = {{"serial", open.serial},
          {"release", open.release},
          {"changes", open.changes},
          {"isRollback", open.is_rollback},
          {"source", open.source},
          {"ticket", open.action_id},
          {"phase", kPhases[open.phase]},
          {"goal", kGoals[open.goal]},
          {"reboot", kRebootModes[open.reboot]},
          {"ending", kReleaseResults[open.result]},
          {"cause", open.cause},
          {"launchBoot", open.boot_id_before_launch},
          {"waitingBoot", open.boot_id_after_launch},
          {"alreadyFailed", open.units_failed_before},
          {"reboots", open.reboots},
          {"rebootBoot", open.boot_id_at_reboot},
          {"cameSoftly", open.was_soft_rebooted},
          {"setbacks", open.failed_conclusions}};
  json["byOperator"] = open.owner == Owner::Operator;
  json["keepsWindow"] = open.keeps_window;
  json["downloadOnly"] = open.is_download_only;
  json["restoresData"] = open.restores_data;
  json["breakage"] = open.breakage;
  write_suspicion(json, open.suspicion);
  json.update(open.unknown_fields);
}

static void from_json(const Json& json, Transaction& open) {
  JsonFields fields(json);
  open = {fields.number<uint32_t>("serial"),
          fields.at("release"),
          read_by_kind(fields, "changes", "laterChanges"),
          fields.at("isRollback"),
          fields.at("source"),
          fields.at("ticket"),
          kPhases.read(fields.at("phase")),
          kGoals.read(fields.at("goal")),
          kRebootModes.read(fields.at("reboot")),
          kReleaseResults.read(fields.at("ending")),
          fields.at("cause"),
          fields.at("launchBoot"),
          fields.at("waitingBoot"),
          fields.at("alreadyFailed"),
          fields.number<uint32_t>("reboots"),
          fields.at("rebootBoot"),
          fields.at("cameSoftly"),
          fields.number<uint32_t>("setbacks"),
          read_flag(fields, "byOperator") ? Owner::Operator : Owner::Poll,
          read_flag(fields, "keepsWindow"),
          read_flag(fields, "downloadOnly"),
          read_flag(fields, "restoresData"),
          fields.find("breakage") != nullptr ? fields.at("breakage").get<std::string>() : "",
          read_suspicion(fields),
          fields.unread()};
  for (const ComponentChange& change : open.changes) {
    if (open.release.find(change.name) == nullptr)
      throw Error(format_text("its release lacks '{}'", change.name));
  }
}

Json show_record(const ReleaseRecord& record) {
  Json json{{"time", record.time},
            {"version", record.version},
            {"digest", record.digest},
            {"result", kReleaseResults[record.result]}};
  if (!record.cause.empty()) json["cause"] = record.cause;
  if (!record.is_whole) json["partial"] = true;
  return json;
}

std::string describe(const ReleaseRecord& record) {
  constexpr Words<ReleaseResult, 5> kPhrases{
      {"is committed", "failed, and was reverted", "was withdrawn", "was cancelled", "was rolled back"}};
  return format_text("release {} {}{}{}{}", record.version, kPhrases[record.result],
                     record.is_whole ? "" : " only in part", record.cause.empty() ? "" : ": ", record.cause);
}

const Release& Journal::installed() const {
  static const Release nothing;
  return kept.empty() ? nothing : kept.front();
}

const ReleaseRecord* Journal::rejection_of(std::string_view digest) const {
  const auto found = std::find_if(rejected.begin(), rejected.end(),
                                  [&](const ReleaseRecord& record) { return record.digest == digest; });
  return found == rejected.end() ? nullptr : &*found;
}

const Suspicion* Journal::pardon_of(std::string_view digest) const {
  const auto found = std::find_if(history.rbegin(), history.rend(), [&](const ReleaseRecord& record) {
    return record.digest == digest && (record.suspicion || record.result != ReleaseResult::Cancelled);
  });
  return found == history.rend() || !found->suspicion ? nullptr : &*found->suspicion;
}

const ReleaseRecord* Journal::last_revert() const {
  const auto found = std::find_if(history.rbegin(), history.rend(), [](const ReleaseRecord& record) {
    return record.result != ReleaseResult::Committed && record.result != ReleaseResult::Cancelled;
  });
  return found == history.rend() ? nullptr : &*found;
}

void Journal::add(ReleaseRecord record) {
  record.cause.resize(std::min(record.cause.size(), kMaxRecordedCauseBytes));
  if (record.result != ReleaseResult::Cancelled) {
    std::erase_if(rejected, [&](const ReleaseRecord& old) { return old.digest == record.digest; });
    if (record.result != ReleaseResult::Committed) rejected.push_back(record);
  }
  // A download that fails at every poll would crowd out all else.
  const bool repeats = !history.empty() && history.back().digest == record.digest &&
                       history.back().result == ReleaseResult::Cancelled &&
                       history.back().cause == record.cause && history.back().action_id == record.action_id;
  if (repeats) {
    record.awaits_report = history.back().awaits_report;
    history.pop_back();
  }
  history.push_back(std::move(record));
  for (std::vector<ReleaseRecord>* list : {&history, &rejected}) {
    if (list->size() > kMaxReleaseRecords) list->erase(list->begin());
  }
}

std::string Journal::serialize() const {
  Json json = unknown_fields;
  json["transaction"] = transaction ? Json(*transaction) : Json();
  json["serial"] = serial;
  json["epoch"] = epoch;
  json["kept"] = kept;
  json["history"] = history;
  json["rejected"] = rejected;
  json["mainSlot"] = main_slot ? Json(*main_slot) : Json();
  const std::string body = format_text("\n{}\n", dump_json(json));
  return format_text("{} {} {}{}", kJournalName, format_version, checksum_of(format_version, body), body);
}

Journal Journal::parse(std::string_view text) {
  const std::string_view first_line = text.substr(0, text.find('\n'));
  const auto header = split(first_line, ' ');
  const std::string_view body = text.substr(first_line.size());
  if (header.size() < 3 || header[0] != kJournalName || header[2] != checksum_of(header[1], body))
    throw Error("its checksum is wrong");
  return read_json_object(body, [&](JsonFields& fields) {
    Journal journal{fields.number<uint32_t>("serial"),
                    fields.number<uint32_t>("epoch"),
                    fields.at("kept"),
                    std::nullopt,
                    fields.at("history"),
                    fields.at("rejected"),
                    std::nullopt,
                    std::string(header[1])};
    if (const Json& open = fields.at("transaction"); !open.is_null())
      journal.transaction = open.get<Transaction>();
    if (const Json& slot = fields.at("mainSlot"); !slot.is_null())
      journal.main_slot = whole_number<uint32_t>(slot, "mainSlot");
    journal.unknown_fields = fields.unread();
    return journal;
  });
}

}  // namespace tally::update
