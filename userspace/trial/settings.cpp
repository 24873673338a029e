#include "userspace/trial/settings.hpp"

#include <algorithm>

#include "shared/glob.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/base/toml.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

std::vector<std::string> to_units(const Toml& value) {
  std::vector<std::string> units = value.texts();
  for (std::string& unit : units) {
    const auto is_allowed = [](char c) {
      return is_letter(c) || is_digit(c) || contains(":-_.\\@", {&c, 1});
    };
    if (unit.empty() || !std::all_of(unit.begin(), unit.end(), is_allowed)) {
      value.reject("'" + unit + R"(' is not a unit name; write it like "nginx.service")");
    }
    if (!contains(unit, ".")) unit += ".service";
  }
  return units;
}

OnFailure to_on_failure(const Toml& value) {
  const std::string word = value.is_text() ? value.text() : "";
  if (word == "reboot") return OnFailure::Reboot;
  if (word == "mark-bad") return OnFailure::MarkBad;
  if (word == "stay") return OnFailure::Stay;
  value.reject(R"('on_failure' needs "reboot", "mark-bad" or "stay")");
}

CommandCheck to_check(const Toml& table) {
  CommandCheck check;
  for (const Toml& value : table.fields()) {
    const std::string& key = value.key();
    if (key == "name") {
      check.name = value.text();
    } else if (key == "command") {
      check.command = value.texts();
    } else if (key == "timeout") {
      check.timeout = value.duration();
      if (check.timeout == 0s) value.reject("'timeout' must be above zero");
    } else {
      value.reject("unknown key '" + key + "' in [[check]], which takes name, command and timeout; " +
                   "other keys go above the first [[check]]");
    }
  }
  if (check.command.empty())
    table.reject(R"(this check needs a command, such as command = ["ping", "-c1", "gw"])");
  if (check.name.empty()) check.name = check.command.front();
  return check;
}

void extend(std::vector<std::string>& list, const std::vector<std::string>& more) {
  list.insert(list.end(), more.begin(), more.end());
}

void apply(HealthSettings& settings, const Toml& value) {
  const std::string& key = value.key();
  if (key == "deadline") {
    settings.deadline = value.duration();
  } else if (key == "stable_for") {
    settings.stable_for = value.duration();
  } else if (key == "max_pause") {
    settings.max_pause = value.duration();
  } else if (key == "on_failure") {
    settings.on_failure = to_on_failure(value);
  } else if (key == "units") {
    extend(settings.units, to_units(value));
  } else if (key == "no_failed_units") {
    settings.no_failed_units = value.flag();
  } else if (key == "ignore_failed") {
    extend(settings.ignore_failed, value.texts());
  } else if (key == "compare") {
    settings.compare = value.flag();
  } else if (key == "ignore") {
    extend(settings.ignore, value.texts());
  } else if (key == "greenboot_dirs") {
    const auto directories = value.texts();
    settings.greenboot_dirs.assign(directories.begin(), directories.end());
  } else if (key == "check") {
    for (const Toml& table : value.tables()) settings.checks.push_back(to_check(table));
  } else {
    value.reject("unknown key '" + key +
                 "'; the keys are deadline, stable_for, max_pause, on_failure, units, " +
                 "no_failed_units, ignore_failed, compare, ignore, greenboot_dirs and [[check]]");
  }
}

void read_one(const Path& path, HealthSettings& settings) {
  const Toml document = Toml::read(path);
  for (const Toml& value : document.fields()) {
    try {
      apply(settings, value);
    } catch (const Error& error) {
      settings.faults.emplace_back(error.what());
    }
  }
}

}  // namespace

bool HealthSettings::ignores(std::string_view name) const {
  // A name as it is listed may hold a backslash, which a glob would take for an escape.
  const auto matches = [&](const std::string& glob) { return glob == name || glob_matches(glob, name); };
  return std::ranges::any_of(ignore, matches) || std::ranges::any_of(ignore_failed, matches);
}

HealthSettings read_health_settings(const Path& config_directory, const Path& root) {
  HealthSettings settings;
  for (Path& directory : settings.greenboot_dirs) directory = root / directory.relative_path();
  const auto attempt = [&](const auto& step) {
    try {
      step();
    } catch (const std::exception& error) {
      settings.faults.emplace_back(error.what());
    }
  };
  std::vector<Path> drop_ins;
  attempt([&] { read_one(config_directory / "health.toml", settings); });
  attempt([&] { drop_ins = list_directory(config_directory / "health.d"); });
  for (const Path& path : drop_ins) {
    if (path.extension() != ".toml" || path.filename().string().starts_with('.')) continue;
    attempt([&] { read_one(path, settings); });
  }
  return settings;
}

}  // namespace tally
