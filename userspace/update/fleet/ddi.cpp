#include "userspace/update/fleet/ddi.hpp"

#include "shared/unicode.hpp"

namespace tally::update::ddi {
namespace {

constexpr Words<Handling, 3> kHandlings{{"skip", "attempt", "forced"}};
constexpr Words<Execution, 7> kExecutions{
    {"download", "downloaded", "scheduled", "proceeding", "rejected", "closed", "closed"}};

template <typename Read>
auto read_answer(std::string_view text, const Read& read) {
  try {
    return read(parse_json(text));
  } catch (const std::exception&) {
    // The library's message would quote the text, and links may hold secrets.
    throw Error(ErrorCode::ServerRefused,
                "the server's answer is not what hawkBit's DDI API sends; check 'url'");
  }
}

std::string link_in(const Json& json, const char* name) {
  const bool has_it = json.contains("_links") && json.at("_links").contains(name);
  return has_it ? json.at("_links").at(name).at("href").get<std::string>() : "";
}

// Returns an action's id, which may only be digits, since it becomes part of an address and of the journal.
std::string id_at(const Json& json, const char* key) {
  std::string id =
      json.at(key).is_string() ? json.at(key).get<std::string>() : decimal(number_at<uint64_t>(json, key));
  if (id.empty() || id.size() > 20 || !std::all_of(id.begin(), id.end(), is_digit)) throw Error("no id");
  return id;
}

// hawkBit writes HH:MM:SS below a day, and from then on a duration of ISO 8601, such as PT36H or P2DT30M.
std::optional<Duration> parse_sleep(const std::string& text) {
  if (text.starts_with('P')) {
    std::string words = lower_case(text.substr(1));
    std::erase(words, 't');
    return parse_duration(words);
  }
  const auto parts = split(text, ':');
  return parts.size() == 3 ? parse_duration(format_text("{}h{}min{}s", parts[0], parts[1], parts[2]))
                           : std::nullopt;
}

std::string storable(std::string_view text) {
  constexpr size_t kMaxAttributeCharacters = 128;
  std::string plain;
  for (const char16_t character : to_utf16(text).substr(0, kMaxAttributeCharacters)) {
    const bool is_allowed = character >= ' ' && character < '~' && character != '`';
    plain += is_allowed ? static_cast<char>(character) : '_';
  }
  return plain;
}

Handling handling_at(const Json& json, const char* key) {
  return json.contains(key) ? kHandlings.read(json.at(key)) : Handling::Attempt;
}

}  // namespace

Base Base::parse(std::string_view text) {
  return read_answer(text, [](const Json& json) {
    return Base{parse_sleep(json.at("config").at("polling").at("sleep")), link_in(json, "deploymentBase"),
                link_in(json, "cancelAction"), !link_in(json, "configData").empty(),
                !link_in(json, "confirmationBase").empty()};
  });
}

Deployment Deployment::parse(std::string_view text) {
  return read_answer(text, [](const Json& json) {
    const Json& offer = json.at("deployment");
    Deployment deployment{id_at(json, "id"), handling_at(offer, "download"), handling_at(offer, "update")};
    deployment.is_download_only = deployment.update == Handling::Skip && !offer.contains("maintenanceWindow");
    if (offer.value("maintenanceWindow", "") == "unavailable") deployment.update = Handling::Skip;
    for (const Json& chunk : offer.at("chunks")) {
      SoftwareModule& module = deployment.modules.emplace_back(SoftwareModule{chunk.value("name", ""), {}});
      for (const Json& artifact : chunk.value("artifacts", Json::array())) {
        const std::string secure = link_in(artifact, "download");
        module.artifacts[artifact.at("filename")] =
            secure.empty() ? link_in(artifact, "download-http") : secure;
      }
    }
    return deployment;
  });
}

Cancellation Cancellation::parse(std::string_view text) {
  return read_answer(text, [](const Json& json) {
    return Cancellation{id_at(json, "id"), id_at(json.at("cancelAction"), "stopId")};
  });
}

std::string Feedback::serialize(const std::string& id) const {
  Json result{{"finished", execution == Execution::Failure ? "failure" : "none"}};
  if (execution == Execution::Success) result["finished"] = "success";
  if (percent) result["progress"] = {{"cnt", *percent}, {"of", 100}};
  return dump_json(
      {{"id", id},
       {"status",
        {{"execution", kExecutions[execution]}, {"result", result}, {"details", Json::array({detail})}}}});
}

std::string serialize_attributes(const std::map<std::string, std::string>& attributes) {
  Json data = Json::object();
  for (const auto& [key, value] : attributes) {
    if (!key.empty()) data[storable(key)] = storable(value);
  }
  return dump_json({{"mode", "merge"}, {"data", data}});
}

}  // namespace tally::update::ddi
