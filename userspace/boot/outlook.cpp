#include "userspace/boot/outlook.hpp"

#include <algorithm>
#include <array>

#include "userspace/platform/error.hpp"

namespace tally {

Outlook look_ahead(const Catalog& catalog, const Volumes& volumes, const std::vector<Wish>& wishes) {
  Outlook outlook;
  std::vector<bool> planned(catalog.entries.size());
  for (const Candidate& candidate : make_plan(catalog.entries, wishes)) {
    const Entry& entry = catalog.entries[candidate.entry];
    planned[candidate.entry] = true;
    if (const Status present = check_files(entry, volumes[entry.file.partition])) {
      outlook.steps.push_back({&entry, candidate.reason});
    } else {
      outlook.left_out.push_back({&entry.file, present.cause()});
    }
  }
  for (size_t i = 0; i < planned.size(); ++i) {
    if (!planned[i])
      outlook.left_out.push_back({&catalog.entries[i].file, "an EFI program never stands in for a kernel"});
  }
  for (const RejectedEntry& entry : catalog.rejected) outlook.left_out.push_back({&entry.file, entry.cause});
  for (const Wish& wish : wishes) {
    const auto is_wished = [&](const Entry& entry) { return matches(wish.pattern, entry); };
    if (std::none_of(catalog.entries.begin(), catalog.entries.end(), is_wished))
      outlook.unmet.push_back(wish);
  }
  return outlook;
}

std::string resolve_choice(std::string_view id, Variables& variables) {
  if (!id.starts_with('@') || id == "@saved") return std::string(id);
  constexpr std::array<std::pair<std::string_view, Variable>, 3> kAliases{{{"@current", var::kEntrySelected},
                                                                           {"@default", var::kEntryDefault},
                                                                           {"@oneshot", var::kEntryOneShot}}};
  for (const auto& [alias, variable] : kAliases) {
    if (id != alias) continue;
    if (auto text = variables.get_text(variable)) return std::move(*text);
    throw Error(concat({id, " stands for ", variable.name, ", which is not set; give an entry id"}));
  }
  throw Error(
      concat({"unknown word '", id, "'; give an entry id, a glob, @current, @default, @oneshot or @saved"}));
}

}  // namespace tally
