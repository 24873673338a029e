#pragma once

#include "userspace/base/toml.hpp"
#include "userspace/files/file_system.hpp"
#include "userspace/update/bundle/chunks.hpp"
#include "userspace/update/bundle/content_key.hpp"
#include "userspace/update/model/progress.hpp"
#include "userspace/update/model/release.hpp"
#include "userspace/update/root/image_format.hpp"
#include "userspace/update/trees/secrets.hpp"

namespace tally::update {

// Returns the value of `key` in the table, and throws with the file and the line if it is missing.
const Toml& required_key(const Toml& table, std::string_view key);
// Throws with the file and the line if the table has a key that is not in the comma-separated list.
void allow_only_keys(const Toml& table, std::string_view keys);

// Throws if writing `output` would change `input`, which is a file or a tree.
void keep_apart(const Path& input, const Path& output);

class FileTree;

// How a root will be shipped.
struct RootForm {
  ImageFormat format;
  bool has_verity;
};

// This sees the root before its image is made, and may throw.
using InspectRoot = std::function<void(const FileTree& tree, const RootForm& form)>;

// What holds for each component of a bundle.
struct BundleContext {
  // This is what a device has to trust, in PEM: the signing key's public half, or the root of its chain. It
  // is empty if that is not known.
  std::string trust_anchor;
  // This comes from SOURCE_DATE_EPOCH. No file in a root gets a later time.
  std::optional<int64_t> source_date = std::nullopt;
  InspectRoot inspect_root = nullptr;
  // Without this, a finished image that cannot be looked into goes uninspected.
  bool needs_root = false;
  Secrets secrets = {};
  // No input may be this path, or hold it.
  Path output = {};
  // If this is set, every payload is encrypted.
  std::optional<ContentKey> content_key = std::nullopt;
};

// One [[component]] of a release.toml, on the machine that builds the bundle. The component's kind reads the
// table through this, and packs the files that it names. `Toml::reject` refuses a value with its own line.
class Recipe {
 public:
  // A rehearsal packs nothing, so that a faulty release is refused at once. Its payloads have only their
  // names and sizes right. An inspection is a rehearsal that also reads the root.
  enum class Pass { Rehearsal, Inspection, Packing };

  // Paths in the table are relative to `base`, and packed files go into `output`.
  Recipe(const Toml& table, const BundleContext& context, FileSystem& files, Progress& progress, Path base,
         Path output, Pass pass);

  Pass pass() const { return pass_; }
  const BundleContext& context() const { return context_; }
  Progress& progress() const { return progress_; }

  const Toml& table() const { return table_; }
  const Toml& required(const std::string& key) const { return required_key(table_, key); }

  // These resolve `name`, which `value` holds, and throw with the file and the line if it is not what they
  // return.
  Path existing_path(const Toml& value, const std::string& name) const;
  Path file(const Toml& value, const std::string& name) const;
  Path file(const Toml& value) const { return file(value, value.text()); }
  Path directory(const Toml& value) const;

  // Packs the file into the bundle, under the name `name`. With a size for its chunks, a device that has
  // seeds downloads only what differs.
  Payload pack_file(const std::string& name, const Path& path,
                    std::optional<ChunkBits> chunks = std::nullopt) const;
  // Makes it the component's next payload.
  void add(Payload payload) { spec_.files.push_back(std::move(payload)); }
  void add_file(const std::string& name, const Path& path) { add(pack_file(name, path)); }
  // Packs the directory that `value` names as one payload, which `extract_tree` unpacks.
  void add_tree(const std::string& name, const Toml& value);

  // Has the manifest require the feature, so that a device without it refuses the release.
  void require_feature(std::string_view feature) { features_.emplace_back(feature); }
  const Strings& required_features() const { return features_; }

  // Returns the component with the payloads that were added, and with these fields of its kind.
  ComponentSpec finish(Json fields) const;

 private:
  Payload pack_stream(const std::string& name, const Stream& contents, std::optional<ChunkBits> chunks) const;

  const Toml& table_;
  const BundleContext& context_;
  FileSystem& files_;
  Progress& progress_;
  Path base_;
  Path output_;
  Pass pass_;
  ComponentSpec spec_;
  Strings features_;
};

}  // namespace tally::update
