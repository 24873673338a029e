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
  return read_json_object(text, [](JsonFields& fields) {
    fields.require_version("version", kExpectationsVersion);
    ExpectationRecord record{fields.at("bootId"), kChangePhases.read(fields.at("phase")),
                             fields.at("hasSnapshot")};
    for (const Json& item : fields.at("expectations")) record.expectations.push_back(to_expectation(item));
    fields.at("knownServices").get_to(record.known_services);
    fields.at("excusedUnits").get_to(record.excused_units);
    fields.at("brokenUnits").get_to(record.broken_units);
    fields.at("stamps").get_to(record.stamps);
    fields.at("changedByRuns").get_to(record.changed_by_runs);
    return record;
  });
}

}  // namespace tally
