// The `list` and `explain` verbs.

#include <set>

#include "shared/titles.hpp"
#include "shared/uki.hpp"
#include "shared/unicode.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/report/doctor.hpp"

namespace tally {
namespace {

std::string_view state_name(EntryState state) {
  switch (state) {
    case EntryState::Good: return "good";
    case EntryState::OnTrial: return "indeterminate";
    case EntryState::Bad: return "bad";
  }
  __builtin_unreachable();
}

Tone tone_of(EntryState state) {
  if (state == EntryState::Good) return Tone::Good;
  return state == EntryState::Bad ? Tone::Bad : Tone::Caution;
}

std::string_view image_key(EntryKind kind) {
  if (kind == EntryKind::Efi) return "efi";
  return kind == EntryKind::Uki ? "uki" : "linux";
}

std::string_view type_name(EntryKind kind) {
  if (kind == EntryKind::Automatic) return "auto";
  return kind == EntryKind::UkiFile ? "type2" : "type1";
}

class Listing {
 public:
  explicit Listing(const Options& options)
      : partitions_(options.partitions()),
        variables_(options.variables()),
        catalog_(read_full_catalog(partitions_.volumes(), variables_)),
        titles_(shown_titles(catalog_.entries)),
        reported_(reported_ids(variables_)),
        selected_(EntryName::parse(variables_.get_text(var::kEntrySelected).value_or("")).id()),
        default_(first_to_boot(catalog_, partitions_.volumes(),
                               read_boot_preferences(catalog_.config, variables_))) {}

  void print_text() {
    for (size_t i = 0; i < catalog_.entries.size(); ++i) print_entry(catalog_.entries[i], titles_[i]);
    for (const RejectedEntry& entry : catalog_.rejected) {
      print_field("id", entry.file.name.id(), Tone::Strong);
      print_field("source", partitions_.path_of(entry.file));
      print_field("cannot boot", entry.cause, Tone::Bad);
      print_line("");
    }
    if (catalog_.files().empty()) {
      print_line("No entries in " + partitions_[Partition::Esp].resolve(kEntriesDirectory).string());
    }
    for (const std::string& problem : describe_problems(catalog_, partitions_))
      print_line(problem, Tone::Caution);
  }

  // As with bootctl, the array holds only entries, and faults go to standard error.
  void print_array(Format format) {
    Json array = Json::array();
    for (size_t i = 0; i < catalog_.entries.size(); ++i)
      array.push_back(to_json(catalog_.entries[i], titles_[i]));
    print_json(array, format);
    std::vector<std::string> faults = describe_problems(catalog_, partitions_);
    for (const RejectedEntry& entry : catalog_.rejected)
      faults.push_back(partitions_.path_of(entry.file) + ": " + entry.cause);
    for (const std::string& fault : faults) std::fputs(format_text("{}\n", printable(fault)).c_str(), stderr);
  }

 private:
  std::string fault_of(const Entry& entry) {
    return check_files(entry, partitions_[entry.file.partition]).cause();
  }

  std::string options_of(const Entry& entry) {
    return entry.kind == EntryKind::UkiFile ? built_in_options(partitions_[entry.file.partition], entry)
                                            : entry.options;
  }

  void print_entry(const Entry& entry, const std::string& title) {
    print_field("title",
                format_text("{}{}{}", title, &entry == default_ ? " (default)" : "",
                            equal_any_case(entry.id, selected_) ? " (selected)" : ""),
                Tone::Strong);
    print_field("id", entry.id);
    if (entry.kind == EntryKind::Automatic) return print_line("");
    print_field("state",
                describe_state(entry.file.name) + (entry.file.counted_in_nvram() ? " (kept in NVRAM)" : ""),
                tone_of(entry.state()));
    print_field("source", partitions_.path_of(entry.file));
    print_field("sort-key", entry.sort_key);
    print_field("version", entry.version);
    print_field("machine-id", entry.machine_id);
    print_field(image_key(entry.kind), entry.image);
    for (const EntryPart& part : entry.parts()) print_field(part.key, std::string(part.path));
    print_field("options", options_of(entry));
    print_field("cannot boot", fault_of(entry), Tone::Bad);
    print_line("");
  }

  Json to_json(const Entry& entry, const std::string& title) {
    constexpr size_t kMostFields = 26;
    Json json = Json::object();
    // Growing would copy every field.
    json.get_ref<Json::object_t&>().reserve(kMostFields);
    json["type"] = type_name(entry.kind);
    json["source"] = partition_name(entry.file.partition);
    const auto add = [&](std::string_view key, const std::string& value) {
      if (!value.empty()) json[key] = value;
    };
    add("id", entry.id);
    if (entry.kind != EntryKind::Automatic) {
      add("path", partitions_.path_of(entry.file));
      add("root", partitions_[entry.file.partition].root());
      add(image_key(entry.kind), entry.image);
    }
    add("title", entry.title);
    add("showTitle", title);
    add("sortKey", entry.sort_key);
    add("version", entry.version);
    add("machineId", entry.machine_id);
    add("architecture", entry.architecture);
    const std::string options = options_of(entry);
    add("options", options);
    add("devicetree", entry.devicetree);
    if (entry.profile > 0) json["profile"] = entry.profile;
    if (!entry.initrds.empty()) json["initrd"] = entry.initrds;
    if (!entry.overlays.empty()) json["devicetreeOverlay"] = entry.overlays;
    if (!entry.extras.empty()) json["extras"] = entry.extras;
    json["isReported"] = reported_.contains(lower_case(entry.id));
    if (const auto& counter = entry.file.name.counter) {
      json["triesLeft"] = counter->left;
      json["triesDone"] = counter->done;
    }
    json["isDefault"] = &entry == default_;
    json["isSelected"] = equal_any_case(entry.id, selected_);
    add("cmdline", options);
    json["state"] = state_name(entry.state());
    add("problem", fault_of(entry));
    return json;
  }

  BootPartitions partitions_;
  SystemVariables variables_;
  Catalog catalog_;
  std::vector<std::string> titles_;
  std::set<std::string> reported_;
  std::string selected_;
  const Entry* default_;
};

Json plan_json(const BootForecast& forecast, const std::vector<std::string>& warnings) {
  Json json{{"plan", Json::array()}, {"leftOut", Json::array()}, {"warnings", warnings}};
  for (const BootForecast::Step& step : forecast.steps) {
    json["plan"].push_back({{"id", step.entry->id},
                            {"file", step.entry->file.disk_name},
                            {"state", state_name(step.entry->state())},
                            {"reason", reason_name(step.reason)}});
  }
  for (const BootForecast::LeftOut& entry : forecast.left_out) {
    json["leftOut"].push_back({{"id", entry.id}, {"file", entry.file->disk_name}, {"cause", entry.cause}});
  }
  return json;
}

}  // namespace

void show_list(const Options& options) {
  Listing listing(options);
  if (options.format == Format::Text) return listing.print_text();
  listing.print_array(options.format);
}

void show_plan(const Options& options) {
  BootPartitions partitions = options.partitions();
  SystemVariables variables = options.variables();
  Catalog catalog = read_full_catalog(partitions.volumes(), variables);
  const BootForecast forecast =
      forecast_boot(catalog, partitions.volumes(), read_boot_preferences(catalog.config, variables));
  std::vector<std::string> warnings = describe_problems(catalog, partitions);
  for (const BootPreference& preference : forecast.unmatched) {
    warnings.push_back(describe_unmatched(preference));
  }
  if (options.format != Format::Text) return print_json(plan_json(forecast, warnings), options.format);

  print_line(forecast.steps.empty() ? "No entry can boot." : "The next boot tries, in this order:",
             Tone::Strong);
  size_t position = 0;
  for (const BootForecast::Step& step : forecast.steps) {
    print_line(format_text("{:>3}. {} ({}): {}", ++position, step.entry->id,
                           describe_state(step.entry->file.name), describe(step.reason)));
  }
  if (!forecast.left_out.empty()) print_line("Left out:", Tone::Strong);
  for (const BootForecast::LeftOut& entry : forecast.left_out)
    print_line("     " + (entry.id == entry.file->name.id() ? entry.file->disk_name : entry.id) + ": " +
               entry.cause);
  for (const std::string& warning : warnings) print_line(warning, Tone::Caution);
}

}  // namespace tally
