#include "userspace/base/toml.hpp"

#include <toml.hpp>

#include <algorithm>
#include <sstream>

#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/base/text_file.hpp"
#include "userspace/base/toml_guard.hpp"

namespace tally {
namespace {

// Debian 12 has toml11 3 and Debian 13 has toml11 4, whose interfaces differ.
#if TOML11_VERSION_MAJOR >= 4
size_t line_of(const toml::value& value) {
  return value.location().first_line_number();
}

size_t line_of(const toml::exception& error) {
  const auto* syntax = dynamic_cast<const toml::syntax_error*>(&error);
  if (syntax == nullptr || syntax->errors().empty() || syntax->errors().front().locations().empty()) return 1;
  return syntax->errors().front().locations().front().first.first_line_number();
}
#else
size_t line_of(const toml::value& value) {
  return value.location().line();
}

size_t line_of(const toml::exception& error) {
  return error.location().line();
}
#endif

// Returns the first line of toml11's message, without the name of toml11's own function.
std::string syntax_message(std::string_view what) {
  std::string_view message = split(what, '\n').front();
  if (const size_t colon = message.find(": "); colon != std::string_view::npos)
    message.remove_prefix(colon + 2);
  if (message.starts_with("[error]")) message.remove_prefix(std::string_view("[error]").size());
  return format_text("not valid TOML ({}{}", trim(message), R"(); write key = "value", with each key once)");
}

}  // namespace

struct TomlReader {
  static Toml convert(const std::string& key, const toml::value& from, const Path& path, size_t depth = 0) {
    Toml value;
    value.key_ = key;
    value.path_ = path;
    value.line_ = line_of(from);
    if (depth > kMaxTomlNesting) value.reject("the key has too many parts; shorten it");
    if (from.is_string()) value.value_ = std::string(from.as_string());
    if (from.is_boolean()) value.value_ = from.as_boolean();
    if (from.is_integer()) value.value_ = from.as_integer();
    if (from.is_array()) {
      value.value_ = Toml::List{};
      for (const auto& item : from.as_array()) value.children_.push_back(convert(key, item, path, depth + 1));
    }
    if (from.is_table()) {
      value.value_ = Toml::Table{};
      for (const auto& [name, item] : from.as_table())
        value.children_.push_back(convert(name, item, path, depth + 1));
      std::sort(value.children_.begin(), value.children_.end(),
                [](const Toml& a, const Toml& b) { return a.key_ < b.key_; });
    }
    return value;
  }
};

Toml Toml::read(const Path& path) {
  return parse(path, read_text_file(path, kMaxSettingsBytes).value_or(""));
}

Toml Toml::parse(const Path& path, std::string_view text) {
  guard_toml(path, text);
  std::istringstream stream(concat({text, "\n"}));
  try {
    return TomlReader::convert("", toml::parse(stream, path.string()), path);
  } catch (const toml::exception& error) {
    throw Error(ErrorCode::BadConfiguration,
                Problem{path, line_of(error), syntax_message(error.what())}.text());
  }
}

void Toml::reject(std::string message) const {
  throw Error(ErrorCode::BadConfiguration, Problem{path_, line_, std::move(message)}.text());
}

void Toml::reject_key(std::string_view known_keys) const {
  reject(format_text("unknown key '{}'; the keys here are {}", key_, known_keys));
}

const std::string& Toml::text() const {
  if (!is_text()) reject("'" + key_ + "' needs a string");
  const auto& text = std::get<std::string>(value_);
  if (text.find('\0') != std::string::npos) reject("'" + key_ + "' holds a NUL character; remove it");
  return text;
}

std::vector<std::string> Toml::texts() const {
  const std::string fix = "'" + key_ + R"(' needs a list of strings, such as ["a", "b"])";
  if (!std::holds_alternative<List>(value_)) reject(fix);
  std::vector<std::string> strings;
  for (const Toml& item : children_) {
    if (!item.is_text()) item.reject(fix);
    strings.push_back(item.text());
  }
  return strings;
}

bool Toml::flag() const {
  if (!std::holds_alternative<bool>(value_)) reject("'" + key_ + "' needs true or false, without quotes");
  return std::get<bool>(value_);
}

uint32_t Toml::number(uint32_t least, uint32_t most) const {
  const auto* number = std::get_if<int64_t>(&value_);
  if (number == nullptr || *number < least || *number > most) {
    reject(format_text("'{}' needs a number from {} to {}, without quotes", key_, least, most));
  }
  return static_cast<uint32_t>(*number);
}

Duration Toml::duration() const {
  std::optional<Duration> duration;
  if (is_text()) duration = parse_duration(text());
  if (const auto* seconds = std::get_if<int64_t>(&value_))
    duration = parse_duration(std::to_string(*seconds));
  if (!duration) reject("'" + key_ + R"(' needs a time of up to a year, such as "30s" or "5min")");
  return *duration;
}

const std::vector<Toml>& Toml::fields() const {
  if (!std::holds_alternative<Table>(value_)) reject(format_text("write '{}' as a [{}] table", key_, key_));
  return children_;
}

const Toml* Toml::find(std::string_view key) const {
  for (const Toml& field : fields()) {
    if (field.key_ == key) return &field;
  }
  return nullptr;
}

const std::vector<Toml>& Toml::tables() const {
  const auto is_table = [](const Toml& item) { return std::holds_alternative<Table>(item.value_); };
  if (!std::holds_alternative<List>(value_) || !std::all_of(children_.begin(), children_.end(), is_table))
    reject(format_text("write each {} as a [[{}]] table, with two brackets", key_, key_));
  return children_;
}

}  // namespace tally
