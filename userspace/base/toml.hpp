// TOML values that know where they stand, so that every error names the file and the line.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "userspace/base/clock.hpp"
#include "userspace/base/error.hpp"

namespace tally {

// Each accessor throws unless the value has its type.
class Toml {
 public:
  // Reads a TOML file. A missing file reads as an empty table.
  static Toml read(const Path& path);
  static Toml parse(const Path& path, std::string_view text);

  // Returns the value's key. An item of a list has the list's key.
  const std::string& key() const { return key_; }
  [[noreturn]] void reject(std::string message) const;
  [[noreturn]] void reject_key(std::string_view known_keys) const;

  bool is_text() const { return std::holds_alternative<std::string>(value_); }
  const std::string& text() const;
  std::vector<std::string> texts() const;
  // Takes a lone string for a list of one.
  std::vector<std::string> text_or_texts() const { return is_text() ? std::vector{text()} : texts(); }
  bool flag() const;
  uint32_t number(uint32_t least, uint32_t most) const;
  Duration duration() const;
  // Returns the values of a [table], in the order of their keys.
  const std::vector<Toml>& fields() const;
  const Toml* find(std::string_view key) const;
  // Returns the tables of a [[list of tables]].
  const std::vector<Toml>& tables() const;

 private:
  friend struct TomlReader;
  struct List {};
  struct Table {};

  std::string key_;
  std::string path_;
  size_t line_ = 0;
  std::variant<std::monostate, std::string, bool, int64_t, List, Table> value_;
  std::vector<Toml> children_;
};

}  // namespace tally
