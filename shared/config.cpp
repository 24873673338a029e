#include "shared/config.hpp"

#include <algorithm>

#include "shared/text.hpp"

namespace tally {
namespace {

void set_pattern(std::optional<std::string>& pattern, const Setting& setting, SettingsReader& reader) {
  if (setting.value.starts_with('@') && !equal_any_case(setting.value, "@saved")) {
    reader.complain(concat({"'", setting.value, "' is ignored; give an entry id, a glob or @saved"}));
  } else if (!setting.value.empty()) {
    pattern = setting.value;
  }
}

void set_watchdog(Config& config, std::string_view value, SettingsReader& reader) {
  const auto seconds = parse_decimal(value);
  if (seconds == 0U || parse_boolean(value) == false) {
    config.watchdog_seconds.reset();
  } else if (!seconds) {
    reader.complain(concat({"'", value, "' is ignored; give a number of seconds, or 'off'"}));
  } else {
    config.watchdog_seconds = std::clamp(*seconds, kMinWatchdogSeconds, kMaxWatchdogSeconds);
    if (config.watchdog_seconds == seconds) return;
    reader.complain(concat({"using ", decimal(*config.watchdog_seconds), " seconds; give ",
                            decimal(kMinWatchdogSeconds), " to ", decimal(kMaxWatchdogSeconds)}));
  }
}

void apply_loader_setting(Config& config, const Setting& setting, SettingsReader& reader) {
  if (setting.key == "default") {
    set_pattern(config.default_entry, setting, reader);
  } else if (setting.key == "preferred") {
    set_pattern(config.preferred_entry, setting, reader);
  } else {
    reader.complain(concat({"'", setting.key, "' is not supported; the line is ignored"}));
  }
}

void apply_tallyboot_setting(Config& config, const Setting& setting, SettingsReader& reader) {
  if (setting.key == "watchdog") {
    set_watchdog(config, setting.value, reader);
  } else if (setting.key == "trial-options") {
    append_words(config.trial_options, setting.value);
  } else {
    reader.complain(concat({"unknown key '", setting.key, "'; the keys are watchdog and trial-options"}));
  }
}

}  // namespace

Config read_config(Volume& esp, std::vector<Problem>& problems) {
  Config config;
  const auto read = [&](std::string_view path, void (*apply)(Config&, const Setting&, SettingsReader&)) {
    const auto bytes = read_settings_file(esp, path);
    if (!bytes) {
      if (!bytes.not_found()) problems.push_back({std::string(path), std::nullopt, bytes.cause()});
      return;
    }
    SettingsReader reader(path, *bytes, problems);
    while (const auto setting = reader.next()) apply(config, *setting, reader);
  };
  read(kLoaderConfPath, apply_loader_setting);
  read(kTallybootConfPath, apply_tallyboot_setting);
  return config;
}

Result<std::string> read_settings_file(Volume& volume, std::string_view path) {
  auto bytes = volume.read(path, 0, kMaxSettingsBytes + 1);
  if (bytes && bytes->size() > kMaxSettingsBytes) {
    return Failure{
        concat({"is larger than ", decimal(kMaxSettingsBytes / 1024), " KiB; shorten or remove it"})};
  }
  return bytes;
}

}  // namespace tally
