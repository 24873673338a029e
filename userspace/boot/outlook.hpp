// What the loader will do on the next boot, from the same plan that it makes itself.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "shared/catalog.hpp"
#include "shared/plan.hpp"

namespace tally {

// It points into the catalog that it was made from.
struct Outlook {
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
  // Wishes that name no entry.
  std::vector<Wish> unmet;
};

// With the automatic entries that the loader reported in this boot.
Catalog read_full_catalog(const Volumes& volumes, Variables& variables);
// The ids that the loader reported, in lower case and without counters.
std::set<std::string> reported_ids(Variables& variables);

// Without the one for the next boot only.
std::vector<Wish> lasting_wishes(const Config& config, Variables& variables);
Outlook look_ahead(const Catalog& catalog, const Volumes& volumes, const std::vector<Wish>& wishes);
// The entry of its first step, found without a look at the later ones. Null if there is none.
const Entry* first_to_boot(const Catalog& catalog, const Volumes& volumes, const std::vector<Wish>& wishes);
// If another entry boots ahead of `entry`, returns which one and why: "default in /loader/loader.conf keeps
// a.conf ahead of b.conf".
std::optional<std::string> describe_holdback(const Entry& entry, const Catalog& catalog,
                                             const Volumes& volumes, Variables& variables);
std::string describe_unmet(const Wish& wish);

// What to store for `set-default ID` and its kin. Resolves @current, @default and @oneshot.
std::string resolve_choice(std::string_view id, Variables& variables);

}  // namespace tally
