// The one way in which a stored format is read and written. docs/formats.md lists the formats, and what
// damage does to each.
#pragma once

#include <functional>
#include <optional>

#include "userspace/files/file_system.hpp"

namespace tally {

// What follows when a file is there, and no copy of it can be read.
enum class OnDamage {
  // Reading it throws, and so does changing it, since a guess could lose something.
  Refuse,
  // Reading it throws. The next change renames it to NAME.damaged, and begins anew.
  SetAside,
  // Reading it throws. It is made from the machine, so the next change replaces it, even if a later release
  // wrote it.
  Rebuild,
  // It counts as missing, even if a later release wrote it.
  Ignore,
};

struct StateFormat {
  size_t max_bytes;
  OnDamage on_damage;
  // This ends the message about damage.
  std::string_view fix = {};
  // If this is set, a second copy has the file's name with this suffix.
  std::string_view copy_suffix = {};
  ErrorCode damage_code = ErrorCode::Failed;
};

// The part of a state file that does not depend on what it holds.
class StateText {
 public:
  using Parse = std::function<void(std::string_view)>;
  StateText(FileSystem& files, const Path& path, const StateFormat& format);
  StateText(const Path& path, const StateFormat& format);

  const Path& path() const { return paths_.front(); }
  bool exists() const;
  // This is durable when it returns, and writes only the copies that differ. The second copy is written last,
  // and is removed if that fails.
  void write_text(std::string_view text) const;
  void erase() const;
  // Renames each copy to NAME.damaged.
  void set_aside() const;

 protected:
  enum class Copies { First, All };
  // Calls `parse` until it accepts a copy, or for all. If it accepts none, the format's policy applies.
  void read_text(const Parse& parse, Copies copies) const;
  void read_text_to_change(const Parse& parse) const;

 private:
  bool holds(const Path& path, std::string_view text) const;

  FileSystem& files_;
  std::vector<Path> paths_;
  StateFormat format_;
};

// `State::parse` takes the text. It throws NewerFormat for what only a later release can read, and anything
// else for damage. `serialize` returns the text.
template <typename State>
class StateFile : public StateText {
 public:
  using StateText::StateText;

  // Returns nothing if there is no such file. It changes nothing.
  std::optional<State> read() const {
    std::optional<State> state;
    read_text([&](std::string_view text) { state = State::parse(text); }, Copies::First);
    return state;
  }
  std::vector<State> read_whole_copies() const {
    std::vector<State> copies;
    read_text([&](std::string_view text) { copies.push_back(State::parse(text)); }, Copies::All);
    return copies;
  }
  // Returns a new state if there is no such file, or if the policy gives a damaged one up. The caller holds a
  // lock.
  State read_to_change() const {
    State state;
    read_text_to_change([&](std::string_view text) { state = State::parse(text); });
    return state;
  }
  void write(const State& state) const { write_text(state.serialize()); }
};

}  // namespace tally
