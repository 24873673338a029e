#include "userspace/esp/entries/forecast.hpp"

#include <algorithm>
#include <array>

#include "shared/automatic.hpp"
#include "shared/unicode.hpp"
#include "userspace/base/error.hpp"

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

std::vector<BootPreference> persistent_preferences(const Config& config, Variables& variables) {
  std::vector<BootPreference> preferences = read_boot_preferences(config, variables);
  std::erase_if(preferences,
                [](const BootPreference& preference) { return preference.reason == Reason::OneShot; });
  return preferences;
}

BootForecast forecast_boot(const Catalog& catalog, const Volumes& volumes,
                           const std::vector<BootPreference>& preferences) {
  BootForecast forecast;
  std::vector<bool> planned(catalog.entries.size());
  for (const Candidate& candidate : make_plan(catalog, preferences)) {
    const Entry& entry = catalog.entries[candidate.entry];
    planned[candidate.entry] = true;
    if (const Status present = check_files(entry, volumes[entry.file.partition])) {
      forecast.steps.push_back({&entry, candidate.reason});
    } else {
      forecast.left_out.push_back({entry.id, &entry.file, present.cause()});
    }
  }
  for (size_t i = 0; i < planned.size(); ++i) {
    const Entry& entry = catalog.entries[i];
    if (planned[i]) continue;
    forecast.left_out.push_back({entry.id, &entry.file,
                                 entry.only_on_request() ? "boots only when it is asked for"
                                                         : "an EFI program never stands in for a kernel"});
  }
  for (const RejectedEntry& entry : catalog.rejected)
    forecast.left_out.push_back({entry.file.name.id(), &entry.file, entry.cause});
  for (const BootPreference& preference : preferences) {
    const auto is_preferred = [&](const Entry& entry) { return matches(preference.pattern, entry); };
    if (std::none_of(catalog.entries.begin(), catalog.entries.end(), is_preferred))
      forecast.unmatched.push_back(preference);
  }
  return forecast;
}

const Entry* first_to_boot(const Catalog& catalog, const Volumes& volumes,
                           const std::vector<BootPreference>& preferences) {
  for (const Candidate& candidate : make_plan(catalog, preferences)) {
    const Entry& entry = catalog.entries[candidate.entry];
    if (check_files(entry, volumes[entry.file.partition])) return &entry;
  }
  return nullptr;
}

std::optional<std::string> explain_precedence(const Entry& entry, const Catalog& catalog,
                                              const Volumes& volumes, Variables& variables) {
  const std::vector<BootPreference> preferences = persistent_preferences(catalog.config, variables);
  const Entry* first = first_to_boot(catalog, volumes, preferences);
  if (first == nullptr || equal_any_case(first->id, entry.id)) return std::nullopt;
  const std::string effect =
      format_text(" keeps {} ahead of {}, which is therefore not tried", first->id, entry.id);
  for (const BootPreference& preference : preferences) {
    if (matches(preference.pattern, *first) && !matches(preference.pattern, entry))
      return format_text("'{} {}' in {}{}", reason_name(preference.reason), preference.pattern,
                         preference.source, effect);
  }
  return "the order of sort-key, machine-id and version" + effect;
}

std::string describe_unmatched(const BootPreference& preference) {
  return format_text("{} asks for '{}', which matches no entry", preference.source, preference.pattern);
}

std::string resolve_choice(std::string_view id, Variables& variables) {
  if (!id.starts_with('@') || id == "@saved") return std::string(id);
  constexpr std::array<std::pair<std::string_view, Variable>, 3> kAliases{{{"@current", var::kEntrySelected},
                                                                           {"@default", var::kEntryDefault},
                                                                           {"@oneshot", var::kEntryOneShot}}};
  for (const auto& [alias, variable] : kAliases) {
    if (id != alias) continue;
    if (auto text = variables.get_text(variable)) return std::move(*text);
    throw Error(format_text("{} stands for {}, which is not set; give an entry id", id, variable.name));
  }
  throw Error(
      format_text("unknown word '{}'; give an entry id, a glob, @current, @default, @oneshot or @saved", id));
}

}  // namespace tally
