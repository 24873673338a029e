// A release: the state that a device should be in. docs/formats.md describes its stored forms.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tally::update {

using Strings = std::vector<std::string>;

// The stable words of an enumeration, in the order of its values.
template <typename Enum, size_t Count>
struct Words {
  std::array<std::string_view, Count> words;

  std::string operator[](Enum value) const { return std::string(words[static_cast<size_t>(value)]); }
  std::optional<Enum> parse(std::string_view word) const {
    const auto found = std::find(words.begin(), words.end(), word);
    return found == words.end() ? std::nullopt : std::optional(static_cast<Enum>(found - words.begin()));
  }
};

// In the order in which they start, so that what makes a version bootable comes last.
enum class Kind { Module, Service, Rootfs, Partition, Entry };
constexpr Words<Kind, 5> kKinds{{"module", "service", "rootfs", "partition", "entry"}};

// Digests are SHA-256, in lower-case hexadecimal.
struct Payload {
  std::string name;
  std::string digest;
  uint64_t size = 0;
  std::string packed_digest;
  uint64_t packed_size = 0;
  // Digests of the packed file's pieces, so that a download can keep what is good.
  uint64_t piece_size = 0;
  Strings pieces = {};

  std::string file_name() const { return packed_digest + ".zst"; }
};

// One component of a release. Its files are, by kind:
//   entry      "linux" or "uki", then any "devicetree" and each "initrd"
//   partition  "image"
//   rootfs     "image"
//   service    the unit under its own name, then "tree"; none to remove the service
//   module     the module's own
struct Spec {
  std::string name;
  Kind kind = Kind::Module;
  std::vector<Payload> files = {};

  std::optional<std::string> options = std::nullopt;  // entry
  std::string module = {};
  std::string metadata = {};  // module: JSON text
  std::string root = {};      // rootfs: the digest that names the resulting root
  std::string base = {};      // rootfs: of an increment, the root that it fits
  Strings layers = {};        // rootfs: the device adds the digests of the images, lowest first

  // However it was packed.
  bool installs_same_as(const Spec& other) const;
};

struct Release {
  std::string version;
  std::string digest;  // of its manifest
  uint32_t epoch = 0;
  std::vector<Spec> components;

  // Null if it has none.
  const Spec* find(std::string_view name) const;
  const Spec* find(Kind kind) const;
};

struct Manifest {
  Release release;
  std::string compatible;
  // Published as a rollback: a poll installs it over this version and earlier ones.
  std::string rollback_from;

  // Throws unless every name is safe as a file name, and every component is whole.
  void check() const;
};

// One step of a path: no slash, and neither "." nor "..".
bool is_file_name(std::string_view name);
bool is_digest(std::string_view text);

}  // namespace tally::update
