#include "userspace/boot/outlook.hpp"

#include <algorithm>
#include <array>

#include "shared/automatic.hpp"
#include "shared/unicode.hpp"
#include "userspace/platform/error.hpp"

namespace tally {

std::set<std::string> reported_ids(Variables& variables) {
  std::set<std::string> ids;
  const auto bytes = variables.get(var::kEntries);
  for (std::string_view rest = bytes ? std::string_view(*bytes) : ""; rest.size() >= 2;) {
    const std::string id = from_utf16_bytes(rest);
    rest.remove_prefix(std::min(rest.size(), to_utf16_bytes(id).size()));
    ids.insert(lower_case(EntryName::parse(id).id()));
  }
  return ids;
}

Catalog read_full_catalog(const Volumes& volumes, Variables& variables) {
  Catalog catalog = read_catalog(volumes, variables);
  const std::set<std::string> reported = reported_ids(variables);
  for (const AutomaticEntry& automatic : kAutomaticEntries) {
    if (reported.contains(std::string(automatic.id))) catalog.entries.push_back(automatic.entry());
  }
  return catalog;
}

std::vector<Wish> lasting_wishes(const Config& config, Variables& variables) {
  std::vector<Wish> wishes = read_wishes(config, variables);
  std::erase_if(wishes, [](const Wish& wish) { return wish.reason == Reason::OneShot; });
  return wishes;
}

Outlook look_ahead(const Catalog& catalog, const Volumes& volumes, const std::vector<Wish>& wishes) {
  Outlook outlook;
  std::vector<bool> planned(catalog.entries.size());
  for (const Candidate& candidate : make_plan(catalog, wishes)) {
    const Entry& entry = catalog.entries[candidate.entry];
    planned[candidate.entry] = true;
    if (const Status present = check_files(entry, volumes[entry.file.partition])) {
      outlook.steps.push_back({&entry, candidate.reason});
    } else {
      outlook.left_out.push_back({entry.id, &entry.file, present.cause()});
    }
  }
  for (size_t i = 0; i < planned.size(); ++i) {
    const Entry& entry = catalog.entries[i];
    if (planned[i]) continue;
    outlook.left_out.push_back({entry.id, &entry.file,
                                entry.only_on_request() ? "boots only when it is asked for"
                                                        : "an EFI program never stands in for a kernel"});
  }
  for (const RejectedEntry& entry : catalog.rejected)
    outlook.left_out.push_back({entry.file.name.id(), &entry.file, entry.cause});
  for (const Wish& wish : wishes) {
    const auto is_wished = [&](const Entry& entry) { return matches(wish.pattern, entry); };
    if (std::none_of(catalog.entries.begin(), catalog.entries.end(), is_wished))
      outlook.unmet.push_back(wish);
  }
  return outlook;
}

const Entry* first_to_boot(const Catalog& catalog, const Volumes& volumes, const std::vector<Wish>& wishes) {
  for (const Candidate& candidate : make_plan(catalog, wishes)) {
    const Entry& entry = catalog.entries[candidate.entry];
    if (check_files(entry, volumes[entry.file.partition])) return &entry;
  }
  return nullptr;
}

std::optional<std::string> describe_holdback(const Entry& entry, const Catalog& catalog,
                                             const Volumes& volumes, Variables& variables) {
  const std::vector<Wish> wishes = lasting_wishes(catalog.config, variables);
  const Entry* first = first_to_boot(catalog, volumes, wishes);
  if (first == nullptr || equal_any_case(first->id, entry.id)) return std::nullopt;
  const std::string effect =
      concat({" keeps ", first->id, " ahead of ", entry.id, ", which is therefore not tried"});
  for (const Wish& wish : wishes) {
    if (matches(wish.pattern, *first) && !matches(wish.pattern, entry))
      return concat({"'", reason_name(wish.reason), " ", wish.pattern, "' in ", wish.source, effect});
  }
  return "the order of sort-key, machine-id and version" + effect;
}

std::string describe_unmet(const Wish& wish) {
  return concat({wish.source, " asks for '", wish.pattern, "', which matches no entry"});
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
