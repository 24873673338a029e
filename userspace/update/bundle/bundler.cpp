#include "userspace/update/bundle/bundler.hpp"

#include <map>

#include "userspace/boot/kernels.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/platform/toml.hpp"
#include "userspace/update/bundle/manifest.hpp"
#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/root_image.hpp"
#include "userspace/update/bundle/tree_stream.hpp"
#include "userspace/update/release_json.hpp"

namespace tally::update {
namespace {

std::string_view keys_of(Kind kind) {
  switch (kind) {
    case Kind::Entry: return "name, kind, linux, initrd, devicetree, uki, options";
    case Kind::Partition: return "name, kind, image";
    case Kind::Rootfs: return "name, kind, image, tree, base, compression";
    case Kind::Service: return "name, kind, unit, tree, remove";
    case Kind::Module: return "name, kind, module, files, metadata";
  }
  __builtin_unreachable();
}

void allow_only(const Toml& table, std::string_view keys) {
  const auto known = split(keys, ',');
  for (const Toml& value : table.fields()) {
    if (std::none_of(known.begin(), known.end(),
                     [&](std::string_view key) { return trim(key) == value.key(); }))
      value.reject_key(keys);
  }
}

const Toml& required(const Toml& table, const std::string& key) {
  const Toml* value = table.find(key);
  if (value == nullptr) table.reject(concat({"'", key, "' is missing; add ", key, " = \"...\""}));
  return *value;
}

class Bundler {
 public:
  Bundler(Path base, Path output, Progress& progress)
      : base_(std::move(base)), output_(std::move(output)), progress_(progress) {}

  Spec build(const Toml& table) {
    const auto kind = kKinds.parse(required(table, "kind").text());
    if (!kind) required(table, "kind").reject("'kind' needs entry, partition, rootfs, service or module");
    allow_only(table, keys_of(*kind));
    spec_ = {required(table, "name").text(), *kind};
    switch (*kind) {
      case Kind::Entry: add_entry(table); break;
      case Kind::Partition: add_file("image", file_at(required(table, "image"))); break;
      case Kind::Rootfs: add_root(table); break;
      case Kind::Service: add_service(table); break;
      case Kind::Module: add_module(table); break;
    }
    return spec_;
  }

 private:
  Path path_at(const Toml& value, const std::string& name) {
    Path path = base_ / name;
    if (!files_.exists(path))
      value.reject(path.string() + " does not exist; paths are relative to this file");
    return path;
  }

  Path file_at(const Toml& value, const std::string& name) {
    Path path = path_at(value, name);
    if (std::filesystem::is_directory(path)) value.reject(path.string() + " is a directory; name a file");
    return path;
  }
  Path file_at(const Toml& value) { return file_at(value, value.text()); }

  Path directory_at(const Toml& value) {
    Path path = path_at(value, value.text());
    if (!std::filesystem::is_directory(path)) value.reject(path.string() + " is no directory; name one");
    return path;
  }

  void add_file(const std::string& name, const Path& path) {
    const uint64_t size = files_.size_of(path).value_or(0);
    uint64_t done = 0;
    const auto contents = [&](const Sink& sink) {
      files_.read(path, {}, [&](std::string_view piece) {
        sink(piece);
        progress_.show(concat({"packing ", spec_.name, ": ", name}), done += piece.size(), size);
      });
    };
    spec_.files.push_back(pack(files_, name, contents, output_));
  }

  void add_entry(const Toml& table) {
    for (const char* key : {"linux", "uki", "devicetree"}) {
      if (const Toml* value = table.find(key)) add_file(key, file_at(*value));
    }
    if (const Toml* value = table.find("uki");
        value != nullptr && identify_image(file_at(*value)) != ImageKind::Uki)
      value->reject("this is no unified kernel image; use 'linux' for a plain kernel");
    if (const Toml* value = table.find("initrd")) {
      for (const std::string& name : value->is_text() ? Strings{value->text()} : value->texts())
        add_file("initrd", file_at(*value, name));
    }
    if (const Toml* value = table.find("options")) spec_.options = value->text();
  }

  void add_root(const Toml& table) {
    const Toml* image = table.find("image");
    const Toml* tree = table.find("tree");
    if ((image == nullptr) == (tree == nullptr)) table.reject("a root needs either 'image' or 'tree'");
    RootRecipe recipe{image != nullptr ? file_at(*image) : directory_at(*tree)};
    if (const Toml* base = table.find("base")) recipe.base = path_at(*base, base->text());
    if (const Toml* compression = table.find("compression")) recipe.compression = compression->text();
    const RootImage root(recipe);
    spec_.root = root.digest();
    spec_.base = root.base_digest();
    add_file("image", root.file());
  }

  void add_service(const Toml& table) {
    if (const Toml* remove = table.find("remove"); remove != nullptr && remove->flag()) {
      return allow_only(table, "name, kind, remove");
    }
    const Path unit = file_at(required(table, "unit"));
    const Path tree = directory_at(required(table, "tree"));
    const Path way = std::filesystem::canonical(output_).lexically_relative(std::filesystem::canonical(tree));
    if (*way.begin() != "..")
      required(table, "tree").reject("the output is inside this tree; put it elsewhere");
    add_file(unit.filename(), unit);
    spec_.files.push_back(pack(
        files_, "tree", [&](const Sink& sink) { write_tree(files_, tree, sink); }, output_));
  }

  void add_module(const Toml& table) {
    spec_.module = required(table, "module").text();
    if (const Toml* value = table.find("files")) {
      for (const std::string& name : value->texts()) add_file(Path(name).filename(), file_at(*value, name));
    }
    if (const Toml* value = table.find("metadata")) {
      spec_.metadata = value->text();
      if (!Json::accept(spec_.metadata))
        value->reject(R"('metadata' needs JSON in a string, such as '{"a": 1}')");
    }
  }

  LinuxFileSystem files_;
  Path base_;
  Path output_;
  Progress& progress_;
  Spec spec_;
};

}  // namespace

Manifest make_bundle(const Path& release_file, const Key& key, const Path& output, Progress& progress) {
  LinuxFileSystem files;
  if (!files.exists(release_file)) throw Error(release_file.string() + " does not exist");
  const Toml document = Toml::read(release_file);
  allow_only(document, "version, compatible, epoch, rollback_from, component");
  Manifest manifest{
      {required(document, "version").text(), "", 0, {}}, required(document, "compatible").text(), ""};
  if (const Toml* epoch = document.find("epoch")) manifest.release.epoch = epoch->number(0, UINT32_MAX);
  if (const Toml* from = document.find("rollback_from")) manifest.rollback_from = from->text();
  const Toml* components = document.find("component");
  if (components == nullptr || components->tables().empty())
    document.reject("there is nothing to install; add a [[component]]");

  const auto check = [&](const Toml& place, const auto& test) {
    try {
      test();
    } catch (const Error& error) {
      place.reject(error.what());
    }
  };
  check(required(document, "version"), [&] { check_name("'version'", manifest.release.version); });
  const Path directory = std::filesystem::absolute(output / "").parent_path();
  files.make_directories(directory);
  Bundler bundler(std::filesystem::absolute(release_file).parent_path(), directory, progress);
  for (const Toml& table : components->tables()) {
    manifest.release.components.push_back(bundler.build(table));
    check(table, [&] { manifest.check(); });
  }
  const std::string text = seal_manifest(manifest, key);
  files.sync(directory);
  files.replace(directory / kManifestFile, text);
  return open_manifest(text, {key});
}

}  // namespace tally::update
