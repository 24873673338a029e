#include "userspace/update/kinds/recipe.hpp"

#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/tree_stream.hpp"

namespace tally::update {
namespace {

Payload stand_in_payload(const std::string& name, uint64_t size) {
  const std::string digest = digest_of(name);
  return {name, digest, size, digest, 1, 1, {digest}};
}

}  // namespace

const Toml& required_key(const Toml& table, std::string_view key) {
  const Toml* value = table.find(key);
  if (value == nullptr) table.reject(format_text(R"('{0}' is missing; add {0} = "...")", key));
  return *value;
}

void allow_only_keys(const Toml& table, std::string_view keys) {
  const auto known = split(keys, ',');
  for (const Toml& value : table.fields()) {
    if (std::none_of(known.begin(), known.end(),
                     [&](std::string_view key) { return trim(key) == value.key(); }))
      value.reject_key(keys);
  }
}

void keep_apart(const Path& input, const Path& output) {
  namespace fs = std::filesystem;
  if (input.empty() || output.empty() || !fs::exists(input)) return;
  if (!is_within(fs::weakly_canonical(fs::absolute(output)), fs::canonical(input))) return;
  throw Error(ErrorCode::Usage,
              fs::is_directory(input)
                  ? format_text("the output is inside this tree: {}; put it elsewhere", input.native())
                  : format_text("the output would overwrite {}, which it is made from; name another",
                                input.native()));
}

Recipe::Recipe(const Toml& table, const BundleContext& context, FileSystem& files, Progress& progress,
               Path base, Path output, Pass pass)
    : table_(table),
      context_(context),
      files_(files),
      progress_(progress),
      base_(std::move(base)),
      output_(std::move(output)),
      pass_(pass),
      spec_{required("name").text(), required("kind").text()} {}

Path Recipe::existing_path(const Toml& value, const std::string& name) const {
  Path path = base_ / name;
  if (!files_.exists(path)) value.reject(path.string() + " does not exist; paths are relative to this file");
  try {
    keep_apart(path, context_.output);
  } catch (const Error& error) {
    value.reject(error.what());
  }
  if (is_within(std::filesystem::canonical(std::filesystem::temp_directory_path()),
                std::filesystem::weakly_canonical(path)))
    value.reject("TMPDIR is inside this tree; set it to another directory");
  return path;
}

Path Recipe::file(const Toml& value, const std::string& name) const {
  Path path = existing_path(value, name);
  if (std::filesystem::is_directory(path)) value.reject(path.string() + " is a directory; name a file");
  return path;
}

Path Recipe::directory(const Toml& value) const {
  Path path = existing_path(value, value.text());
  if (!std::filesystem::is_directory(path)) value.reject(path.string() + " is no directory; name one");
  return path;
}

Payload Recipe::pack_stream(const std::string& name, const Stream& contents,
                            std::optional<ChunkBits> chunks) const {
  if (!chunks && !context_.content_key) return pack(files_, name, contents, output_);
  return pack_in_chunks(files_, name, contents, output_, chunks.value_or(kHugeChunks), context_.content_key);
}

Payload Recipe::pack_file(const std::string& name, const Path& path, std::optional<ChunkBits> chunks) const {
  const uint64_t size = files_.size_of(path).value_or(0);
  if (pass_ != Pass::Packing && std::filesystem::is_regular_file(path))
    context_.secrets.refuse(path, {path, {0, size}});
  if (pass_ != Pass::Packing) return stand_in_payload(name, size);
  uint64_t done = 0;
  const auto contents = [&](const Sink& sink) {
    files_.read(path, {}, [&](std::string_view piece) {
      sink(piece);
      progress_.show(format_text("packing {}: {}", spec_.name, name), done += piece.size(), size);
    });
  };
  return pack_stream(name, contents, chunks ? std::optional(chunk_bits_for(size, *chunks)) : std::nullopt);
}

void Recipe::add_tree(const std::string& name, const Toml& value) {
  const Path tree = directory(value);
  if (pass_ == Pass::Packing) {
    const auto contents = [&](const Sink& sink) { write_tree(files_, tree, sink); };
    return add(pack_stream(name, contents, std::nullopt));
  }
  for (const auto& item : std::filesystem::recursive_directory_iterator(tree)) {
    if (is_regular_file(item.symlink_status()))
      context_.secrets.refuse(item.path(), {item.path(), {0, item.file_size()}});
  }
  add(stand_in_payload(name, 0));
}

ComponentSpec Recipe::finish(Json fields) const {
  return {spec_.name, spec_.kind, spec_.files, std::move(fields)};
}

}  // namespace tally::update
