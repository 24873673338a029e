#include "userspace/trial/history/blame.hpp"

namespace tally {

Json failed_checks_json(const FailedChecks& checks) {
  Json json = Json::array();
  for (const FailedCheck& check : checks)
    json.push_back({{"name", check.name}, {"outside", check.is_outside}});
  return json;
}

FailedChecks read_failed_checks(const Json& json) {
  FailedChecks checks;
  for (const Json& check : json.get_ref<const Json::array_t&>())
    checks.insert({check.at("name"), check.at("outside")});
  return checks;
}

}  // namespace tally
