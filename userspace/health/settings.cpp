#include "userspace/health/settings.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <map>
#include <sstream>
#include <toml.hpp>

#include "shared/settings.hpp"
#include "shared/unicode.hpp"
#include "userspace/platform/files.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;
using Value = toml::basic_value<toml::discard_comments, std::map>;

constexpr Duration kLongest = 24h * 365;
// The parser recurses, and would run out of stack.
constexpr size_t kMaxNesting = 64;

std::optional<Duration> unit_length(std::string_view word) {
  constexpr std::array<std::pair<std::string_view, Duration>, 5> kUnits{{{"ms msec", 1ms},
                                                                         {" s sec second seconds", 1s},
                                                                         {"m min minute minutes", 1min},
                                                                         {"h hr hour hours", 1h},
                                                                         {"d day days", 24h}}};
  for (const auto& [words, length] : kUnits) {
    const auto names = split(words, ' ');
    if (std::find(names.begin(), names.end(), word) != names.end()) return length;
  }
  return std::nullopt;
}

[[noreturn]] void reject(const Value& value, std::string message) {
  const toml::source_location where = value.location();
  throw Error(Problem{where.file_name(), where.line(), std::move(message)}.text());
}

Duration to_duration(const std::string& key, const Value& value) {
  std::optional<Duration> duration;
  if (value.is_string()) duration = parse_duration(value.as_string().str);
  if (value.is_integer()) duration = parse_duration(std::to_string(value.as_integer()));
  if (!duration) reject(value, "'" + key + R"(' needs a time of up to a year, such as "30s" or "5min")");
  return *duration;
}

std::vector<std::string> to_strings(const std::string& key, const Value& value) {
  const std::string fix = "'" + key + R"(' needs a list of strings, such as ["a", "b"])";
  if (!value.is_array()) reject(value, fix);
  std::vector<std::string> strings;
  for (const Value& item : value.as_array()) {
    if (!item.is_string()) reject(item, fix);
    strings.push_back(item.as_string().str);
  }
  return strings;
}

std::vector<std::string> to_units(const Value& value) {
  std::vector<std::string> units = to_strings("units", value);
  for (std::string& unit : units) {
    const auto is_allowed = [](char c) {
      return is_letter(c) || is_digit(c) || contains(":-_.\\@", {&c, 1});
    };
    if (unit.empty() || !std::all_of(unit.begin(), unit.end(), is_allowed)) {
      reject(value, "'" + unit + R"(' is not a unit name; write it like "nginx.service")");
    }
    if (!contains(unit, ".")) unit += ".service";
  }
  return units;
}

OnFailure to_on_failure(const Value& value) {
  const std::string word = value.is_string() ? value.as_string().str : "";
  if (word == "reboot") return OnFailure::Reboot;
  if (word == "mark-bad") return OnFailure::MarkBad;
  if (word == "stay") return OnFailure::Stay;
  reject(value, R"('on_failure' needs "reboot", "mark-bad" or "stay")");
}

CommandCheck to_check(const Value& table) {
  if (!table.is_table()) reject(table, "write each check as a [[check]] table");
  CommandCheck check;
  for (const auto& [key, value] : table.as_table()) {
    if (key == "name") {
      if (!value.is_string()) reject(value, "'name' needs a string");
      check.name = value.as_string().str;
    } else if (key == "command") {
      check.command = to_strings(key, value);
    } else if (key == "timeout") {
      check.timeout = to_duration(key, value);
      if (check.timeout == 0s) reject(value, "'timeout' must be above zero");
    } else {
      reject(value, "unknown key '" + key + "' in [[check]], which takes name, command and timeout; " +
                        "other keys go above the first [[check]]");
    }
  }
  if (check.command.empty())
    reject(table, R"(this check needs a command, such as command = ["ping", "-c1", "gw"])");
  if (check.name.empty()) check.name = check.command.front();
  return check;
}

void extend(std::vector<std::string>& list, const std::vector<std::string>& more) {
  list.insert(list.end(), more.begin(), more.end());
}

void apply(HealthSettings& settings, const std::string& key, const Value& value) {
  if (key == "deadline") {
    settings.deadline = to_duration(key, value);
  } else if (key == "stable_for") {
    settings.stable_for = to_duration(key, value);
  } else if (key == "on_failure") {
    settings.on_failure = to_on_failure(value);
  } else if (key == "units") {
    extend(settings.units, to_units(value));
  } else if (key == "no_failed_units") {
    if (!value.is_boolean()) reject(value, "'no_failed_units' needs true or false, without quotes");
    settings.no_failed_units = value.as_boolean();
  } else if (key == "ignore_failed") {
    extend(settings.ignore_failed, to_strings(key, value));
  } else if (key == "greenboot_dirs") {
    const auto directories = to_strings(key, value);
    settings.greenboot_dirs.assign(directories.begin(), directories.end());
  } else if (key == "check") {
    if (!value.is_array()) reject(value, "write each check as a [[check]] table, with two brackets");
    for (const Value& table : value.as_array()) settings.checks.push_back(to_check(table));
  } else {
    reject(value, "unknown key '" + key + "'; the keys are deadline, stable_for, on_failure, units, " +
                      "no_failed_units, ignore_failed, greenboot_dirs and [[check]]");
  }
}

void refuse_hazards(const Path& path, std::string_view text) {
  size_t line = 0;
  size_t depth = 0;
  for (const std::string_view row : split(text, '\n')) {
    ++line;
    if (!is_utf8(row)) throw Error(Problem{path, line, "not UTF-8; save the file as UTF-8"}.text());
    for (const char c : row) {
      if (c == '[' || c == '{') ++depth;
      if ((c == ']' || c == '}') && depth > 0) --depth;
      if (depth > kMaxNesting) throw Error(Problem{path, line, "too many open brackets; close them"}.text());
    }
  }
}

// The first line of toml11's message, without the name of its own function.
std::string syntax_message(std::string_view what) {
  std::string_view message = split(what, '\n').front();
  if (const size_t colon = message.find(": "); colon != std::string_view::npos)
    message.remove_prefix(colon + 2);
  if (message.starts_with("[error]")) message.remove_prefix(std::string_view("[error]").size());
  return concat({"not valid TOML (", trim(message), R"(); write key = "value", with each key once)"});
}

void read_one(const Path& path, HealthSettings& settings) {
  const std::string text = decode_file(read_file(path, kMaxSettingsBytes).value_or(""));
  refuse_hazards(path, text);
  std::istringstream stream(text + "\n");
  Value document;
  try {
    document = toml::parse<toml::discard_comments, std::map>(stream, path.string());
  } catch (const toml::exception& error) {
    throw Error(Problem{path, error.location().line(), syntax_message(error.what())}.text());
  }
  for (const auto& [key, value] : document.as_table()) {
    try {
      apply(settings, key, value);
    } catch (const Error& error) {
      settings.faults.emplace_back(error.what());
    }
  }
}

}  // namespace

std::optional<Duration> parse_duration(std::string_view text) {
  std::chrono::duration<double, std::micro> total{};
  text = trim(text);
  if (text.empty()) return std::nullopt;
  while (!text.empty()) {
    double count = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), count, std::chars_format::fixed);
    if (!is_digit(text.front()) || error != std::errc()) return std::nullopt;
    text = trim({end, text.end()});
    const std::string_view word(text.begin(), std::find_if_not(text.begin(), text.end(), is_letter));
    const auto length = unit_length(word);
    if (!length) return std::nullopt;
    total += count * *length;
    text = trim(text.substr(word.size()));
  }
  if (total > kLongest) return std::nullopt;
  return std::chrono::round<Duration>(total);
}

HealthSettings read_health_settings(const Path& config_directory) {
  HealthSettings settings;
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
