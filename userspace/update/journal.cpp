#include "userspace/update/journal.hpp"

#include "shared/bytes.hpp"
#include "userspace/update/release_json.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kJournalName = "tallyboot-journal";
constexpr size_t kMaxEvents = 100;
constexpr size_t kMaxEventCauseBytes = 600;

std::string checksum_of(std::string_view version, std::string_view body) {
  return hexadecimal(crc32(concat({version, body})), 8);
}

// The header's version and the JSON text.
std::pair<std::string_view, std::string_view> open_envelope(std::string_view text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  const auto header = split(line, ' ');
  const std::string_view body = text.substr(line.size());
  if (header.size() < 3 || header[0] != kJournalName || header[2] != checksum_of(header[1], body))
    throw Error("its checksum is wrong");
  return {header[1], body};
}

}  // namespace

static void to_json(Json& json, const Release& release) {
  json = {{"version", release.version},
          {"digest", release.digest},
          {"epoch", release.epoch},
          {"components", release.components}};
}

static void from_json(const Json& json, Release& release) {
  release = {json.at("version"), json.at("digest"), number_at<uint32_t>(json, "epoch"),
             json.at("components")};
}

static void to_json(Json& json, const Event& event) {
  json = {{"time", event.time},     {"version", event.version},
          {"digest", event.digest}, {"ending", kEndings[event.ending]},
          {"cause", event.cause},   {"ticket", event.ticket}};
}

static void from_json(const Json& json, Event& event) {
  event = {number_at<int64_t>(json, "time"),     json.at("version"), json.at("digest"),
           word_in(json.at("ending"), kEndings), json.at("cause"),   json.at("ticket")};
}

static void to_json(Json& json, const Change& change) {
  json = {{"name", change.name},     {"state", kStates[change.state]}, {"starts", change.starts},
          {"target", change.target}, {"previous", change.previous},    {"marks", Json::array()},
          {"error", change.error}};
  for (const Mark mark : change.marks) json["marks"].push_back(kMarks[mark]);
}

static void from_json(const Json& json, Change& change) {
  change = {json.at("name"),
            word_in(json.at("state"), kStates),
            number_at<uint32_t>(json, "starts"),
            json.at("target"),
            json.at("previous"),
            {},
            json.at("error")};
  for (const Json& word : json.at("marks")) {
    if (const auto mark = kMarks.parse(word.get<std::string>())) change.marks.insert(*mark);
  }
}

static void to_json(Json& json, const Transaction& open) {
  json = {{"serial", open.serial},
          {"release", open.release},
          {"changes", open.changes},
          {"isRollback", open.is_rollback},
          {"source", open.source},
          {"ticket", open.ticket},
          {"phase", kPhases[open.phase]},
          {"goal", kGoals[open.goal]},
          {"reboot", kRebootModes[open.reboot]},
          {"ending", kEndings[open.ending]},
          {"cause", open.cause},
          {"launchBoot", open.launch_boot},
          {"waitingBoot", open.waiting_boot},
          {"alreadyFailed", open.already_failed},
          {"reboots", open.reboots},
          {"rebootBoot", open.reboot_boot},
          {"cameSoftly", open.came_softly},
          {"setbacks", open.setbacks}};
}

static void from_json(const Json& json, Transaction& open) {
  open = {number_at<uint32_t>(json, "serial"),
          json.at("release"),
          json.at("changes"),
          json.at("isRollback"),
          json.at("source"),
          json.at("ticket"),
          word_in(json.at("phase"), kPhases),
          word_in(json.at("goal"), kGoals),
          word_in(json.at("reboot"), kRebootModes),
          word_in(json.at("ending"), kEndings),
          json.at("cause"),
          json.at("launchBoot"),
          json.at("waitingBoot"),
          json.at("alreadyFailed"),
          number_at<uint32_t>(json, "reboots"),
          json.at("rebootBoot"),
          json.at("cameSoftly"),
          number_at<uint32_t>(json, "setbacks")};
  for (const Change& change : open.changes) {
    if (open.release.find(change.name) == nullptr) throw Error("its release lacks '" + change.name + "'");
  }
}

const Change* Transaction::change_of(Kind kind) const {
  const auto is_it = [&](const Change& change) { return release.find(change.name)->kind == kind; };
  const auto found = std::find_if(changes.begin(), changes.end(), is_it);
  return found == changes.end() ? nullptr : &*found;
}

std::string describe(const Event& event) {
  constexpr Words<Ending, 5> kPhrases{
      {"is committed", "failed, and was reverted", "was withdrawn", "was cancelled", "was rolled back"}};
  return concat(
      {"release ", event.version, " ", kPhrases[event.ending], event.cause.empty() ? "" : ": ", event.cause});
}

const Release& Journal::installed() const {
  static const Release nothing;
  return kept.empty() ? nothing : kept.front();
}

const Event* Journal::rejection_of(std::string_view digest) const {
  const auto found = std::find_if(rejected.begin(), rejected.end(),
                                  [&](const Event& event) { return event.digest == digest; });
  return found == rejected.end() ? nullptr : &*found;
}

const Event* Journal::last_revert() const {
  const auto found = std::find_if(history.rbegin(), history.rend(), [](const Event& event) {
    return event.ending != Ending::Committed && event.ending != Ending::Cancelled;
  });
  return found == history.rend() ? nullptr : &*found;
}

void Journal::record(Event event) {
  event.cause.resize(std::min(event.cause.size(), kMaxEventCauseBytes));
  if (event.ending != Ending::Cancelled) {
    std::erase_if(rejected, [&](const Event& old) { return old.digest == event.digest; });
    if (event.ending != Ending::Committed) rejected.push_back(event);
  }
  // A download that fails at every poll would crowd out all else.
  const bool repeats = !history.empty() && history.back().digest == event.digest &&
                       history.back().ending == Ending::Cancelled && history.back().cause == event.cause &&
                       history.back().ticket == event.ticket;
  if (repeats) history.pop_back();
  history.push_back(std::move(event));
  for (std::vector<Event>* list : {&history, &rejected}) {
    if (list->size() > kMaxEvents) list->erase(list->begin());
  }
}

std::string Journal::serialize() const {
  std::string_view version = "1";
  Json json = Json::object();
  if (!stored.empty()) {
    const auto [old_version, body] = open_envelope(stored);
    version = old_version;
    json = parse_json(body);
  }
  Json& open = json["transaction"];
  if (!transaction || !open.is_object() || open.at("serial") != transaction->serial) open = nullptr;
  if (transaction) open.update(*transaction);
  json.update({{"serial", serial},
               {"epoch", epoch},
               {"kept", kept},
               {"history", history},
               {"rejected", rejected},
               {"mainSlot", main_slot ? Json(*main_slot) : Json()}});
  const std::string body = "\n" + dump_json(json) + "\n";
  return concat({kJournalName, " ", version, " ", checksum_of(version, body), body});
}

Journal Journal::parse(std::string_view text) {
  try {
    const Json json = parse_json(open_envelope(text).second);
    Journal journal{number_at<uint32_t>(json, "serial"),
                    number_at<uint32_t>(json, "epoch"),
                    json.at("kept"),
                    std::nullopt,
                    json.at("history"),
                    json.at("rejected"),
                    std::nullopt,
                    std::string(text)};
    if (!json.at("transaction").is_null()) journal.transaction = json.at("transaction").get<Transaction>();
    if (!json.at("mainSlot").is_null()) journal.main_slot = number_at<uint32_t>(json, "mainSlot");
    // Comparing is cheap, and it spares each later write the parsing.
    Journal own = journal;
    own.stored.clear();
    return own.serialize() == text ? own : journal;
  } catch (const Json::exception& error) {
    throw Error(error.what());
  }
}

}  // namespace tally::update
