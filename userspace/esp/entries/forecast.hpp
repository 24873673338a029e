// What the loader will do on the next boot, from the same plan that it makes itself.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "shared/catalog.hpp"
#include "shared/plan.hpp"

namespace tally {

// The loader's plan, with the files checked. It points into the catalog that it was made from.
struct BootForecast {
  struct Step {
    const Entry* entry;
    Reason reason;
  };
  struct LeftOut {
    std::string id;
    const EntryFile* file;
    std::string cause;
  };

  std::vector<Step> steps;
  std::vector<LeftOut> left_out;
  // These preferences match no entry.
  std::vector<BootPreference> unmatched;
};

// Returns the catalog, with the automatic entries that the loader reported in this boot.
Catalog read_full_catalog(const Volumes& volumes, Variables& variables);
// Returns the ids that the loader reported, in lower case and without counters.
std::set<std::string> reported_ids(Variables& variables);

// Returns the preferences, without the one-shot that holds for the next boot only.
std::vector<BootPreference> persistent_preferences(const Config& config, Variables& variables);
BootForecast forecast_boot(const Catalog& catalog, const Volumes& volumes,
                           const std::vector<BootPreference>& preferences);
// Returns the first entry of the forecast, or null if there is none. It does not check the files of later
// ones.
const Entry* first_to_boot(const Catalog& catalog, const Volumes& volumes,
                           const std::vector<BootPreference>& preferences);
// If another entry boots ahead of `entry`, returns which one and why: "default in /loader/loader.conf keeps
// a.conf ahead of b.conf".
std::optional<std::string> explain_precedence(const Entry& entry, const Catalog& catalog,
                                              const Volumes& volumes, Variables& variables);
std::string describe_unmatched(const BootPreference& preference);

// Returns what to store for `set-default ID` and the verbs like it. It resolves @current, @default and
// @oneshot.
std::string resolve_choice(std::string_view id, Variables& variables);

}  // namespace tally
