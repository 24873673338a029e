#include "userspace/trial/expectations/record.hpp"

namespace tally {
namespace {

constexpr int kExpectationsVersion = 1;

Json expectation_json(const Expectation& expectation) {
  return {{"kind", expectation.kind},   {"name", expectation.name},          {"text", expectation.text},
          {"unit", expectation.unit},   {"files", expectation.files},        {"facts", expectation.facts},
          {"edits", expectation.edits}, {"touched", expectation.is_touched}, {"lost", expectation.is_lost}};
}

Expectation to_expectation(const Json& json) {
  return {json.at("kind"),
          json.at("name"),
          json.at("text"),
          json.at("unit"),
          json.at("files").get<Strings>(),
          json.at("facts"),
          json.at("edits").get<Strings>(),
          json.at("touched"),
          json.at("lost")};
}

}  // namespace

const Expectation* ExpectationRecord::find(std::string_view name) const {
  const auto found = std::ranges::find(expectations, name, &Expectation::name);
  return found == expectations.end() ? nullptr : &*found;
}

std::string ExpectationRecord::serialize() const {
  Json list = Json::array();
  for (const Expectation& expectation : expectations) list.push_back(expectation_json(expectation));
  return dump_json({{"version", kExpectationsVersion},
                    {"bootId", boot_id},
                    {"phase", kChangePhases[phase]},
                    {"hasSnapshot", has_snapshot},
                    {"expectations", std::move(list)},
                    {"knownServices", known_services},
                    {"excusedUnits", excused_units},
                    {"brokenUnits", broken_units},
                    {"stamps", stamps},
                    {"changedByRuns", changed_by_runs}}) +
         "\n";
}

ExpectationRecord ExpectationRecord::parse(std::string_view text) {
  try {
    const Json json = parse_json(text);
    if (number_at<int>(json, "version") > kExpectationsVersion)
      throw NewerFormat("it was written by a newer tallyboot");
    ExpectationRecord record{json.at("bootId"), kChangePhases.read(json.at("phase")), json.at("hasSnapshot")};
    for (const Json& item : json.at("expectations")) record.expectations.push_back(to_expectation(item));
    json.at("knownServices").get_to(record.known_services);
    json.at("excusedUnits").get_to(record.excused_units);
    json.at("brokenUnits").get_to(record.broken_units);
    json.at("stamps").get_to(record.stamps);
    json.at("changedByRuns").get_to(record.changed_by_runs);
    return record;
  } catch (const Json::exception& error) {
    throw Error(format_text("it is damaged ({})", error.what()));
  }
}

}  // namespace tally
