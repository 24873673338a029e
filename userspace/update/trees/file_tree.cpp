#include "userspace/update/trees/file_tree.hpp"

#include <unistd.h>

#include "userspace/files/links.hpp"
#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/trees/acl.hpp"
#include "userspace/update/trees/archive.hpp"
#include "userspace/update/trees/oci.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kWhiteoutPrefix = ".wh.";
constexpr std::string_view kOpaqueWhiteout = ".wh..wh..opq";

// Returns everything about the item that counts for the tree's digest.
std::vector<std::string> fields_of(const Item& item, const NamesOfItems& all_names, FileTree::Times times) {
  const auto& names = all_names.at(&item);
  std::vector<std::string> fields{std::to_string(item.mode),
                                  std::to_string(item.user),
                                  std::to_string(item.group),
                                  times == FileTree::Times::Count ? std::to_string(item.time) : "",
                                  std::to_string(item.device),
                                  item.value,
                                  std::string(names.size() > 1 ? names.front() : ""),
                                  std::to_string(item.attributes.size())};
  for (const auto& [name, value] : item.attributes) fields.insert(fields.end(), {name, value});
  return fields;
}

void refuse_unsupported(const std::string& path, const Item& item) {
  for (const auto& [name, value] : item.attributes) {
    const bool is_acl = name == kAccessAcl || name == kDefaultAcl;
    if ((name.starts_with("system.") && !is_acl) || name.starts_with("trusted.overlay."))
      throw Error(
          format_text("/{} has the attribute {}, which a root image cannot hold; remove it", path, name));
  }
  if (S_ISCHR(item.mode) && item.device == 0)
    throw Error("/" + path + " is the device 0:0, which overlayfs takes for a deletion; remove it");
}

void give_to_root(const Items& items, const struct stat& top) {
  for (const auto& [name, item] : items) {
    if (item->user == top.st_uid) item->user = 0;
    if (item->group == top.st_gid) item->group = 0;
  }
}

}  // namespace

FileTree::FileTree(const std::vector<Path>& sources, Progress& progress) {
  for (const Path& source : sources) add_source(std::filesystem::canonical(source), progress);
  for (const auto& [name, item] : items_) refuse_unsupported(name, *item);
}

void FileTree::add_source(const Path& source, Progress& progress) {
  const struct stat top = examine(source, "").value();
  const bool is_directory = S_ISDIR(top.st_mode);
  const Contents archive{source, {0, static_cast<uint64_t>(top.st_size)}};
  const Items layer = is_directory ? read_directory(source, progress)
                                   : read_tar(archive, source.filename(), items_, spool_, progress);
  if (layer.empty() && !is_directory)
    throw Error(source.string() + " is no archive of files; if it is a disk's image, name its root's tree");
  if (!is_container_image(layer)) {
    const bool is_own = is_directory && !items_.empty();
    // Someone who is not root cannot give files to root.
    if (is_directory && top.st_uid != 0 && (is_own || top.st_uid == ::geteuid())) give_to_root(layer, top);
    return lay_over(layer, is_own ? Layer::OwnFiles : Layer::Archive);
  }
  try {
    size_t number = 0;
    for (const Contents& packed : find_layers(layer))
      lay_over(read_tar(packed, "layer " + decimal(++number), items_, spool_, progress, Wholeness::Proven),
               Layer::Oci);
  } catch (const Error& error) {
    throw error.within(source.native());
  }
}

void FileTree::lay_over(const Items& layer, Layer kind) {
  const auto is_whiteout = [&](const Path& name) {
    return kind == Layer::Oci && contains("/" + name.native(), format_text("/{}", kWhiteoutPrefix));
  };
  for (const auto& [name, item] : layer) {
    const Path path = name;
    if (!is_whiteout(path) || is_whiteout(path.parent_path())) continue;
    if (path.filename() == kOpaqueWhiteout) {
      erase_below(resolve(path.parent_path()).relative_path());
    } else {
      const std::string hidden =
          place_of(path.parent_path() / path.filename().native().substr(kWhiteoutPrefix.size()));
      erase_below(hidden);
      items_.erase(hidden);
    }
  }
  for (const auto& [name, item] : layer) {
    if (is_whiteout(name)) continue;
    const std::string place = place_of(name);
    const Item* present = kind != Layer::Oci && item->is_directory() ? find(name) : nullptr;
    // A link to a directory, such as /lib, stays. Only a container's layer means to replace it.
    const bool stays = present != nullptr && present->is_directory() &&
                       (kind == Layer::OwnFiles || S_ISLNK(items_.at(place)->mode));
    if (!stays) put(place, item);
  }
}

void FileTree::put(const std::string& name, std::shared_ptr<Item> item) {
  if (const std::string parent = Path(name).parent_path(); !parent.empty()) {
    if (!items_.contains(parent)) put(parent, std::make_shared<Item>(Item{S_IFDIR | 0755}));
    if (!items_.at(parent)->is_directory())
      throw Error(format_text("/{} lies in /{}, which is no directory", name, parent));
  }
  if (!item->is_directory()) erase_below(name);
  items_[name] = std::move(item);
}

void FileTree::erase_below(const std::string& name) {
  if (name.empty()) return items_.clear();
  // The character after the slash is the zero.
  items_.erase(items_.lower_bound(name + "/"), items_.lower_bound(name + "0"));
}

// Returns the key of an item of that name, whose directory may be behind a link.
std::string FileTree::place_of(const Path& name) const {
  return resolve(name.parent_path()).relative_path() / name.filename();
}

Path FileTree::resolve(const Path& path) const {
  return follow_links(path, [this](const Path& step) -> std::optional<Path> {
    const auto found = items_.find(step.relative_path());
    if (found == items_.end() || !S_ISLNK(found->second->mode)) return std::nullopt;
    return found->second->value;
  });
}

const Item* FileTree::find(const Path& path) const {
  const auto found = items_.find(resolve(path).relative_path());
  return found == items_.end() ? nullptr : found->second.get();
}

bool FileTree::has_file(const Path& path) const {
  const Item* item = find(path);
  return item != nullptr && S_ISREG(item->mode);
}

std::vector<Path> FileTree::list(const Path& directory) const {
  const std::string prefix = resolve(directory).relative_path().string() + "/";
  std::vector<Path> paths;
  for (auto each = items_.lower_bound(prefix); each != items_.end() && each->first.starts_with(prefix);
       ++each) {
    if (const std::string name = each->first.substr(prefix.size()); !contains(name, "/"))
      paths.push_back(directory / name);
  }
  return paths;
}

void FileTree::add_file(const Path& path, std::string_view bytes) {
  put(place_of(path), std::make_shared<Item>(spool_.add(stream_of(bytes))));
}

std::string FileTree::digest(Times times) const {
  Hasher hasher;
  const auto add = [&](std::string_view field) { hasher.add(format_text("{}:{}", field.size(), field)); };
  add("tallyboot-root 1");
  const NamesOfItems names = names_of_items(items_);
  for (const auto& [name, item] : items_) {
    add(name);
    for (const std::string& field : fields_of(*item, names, times)) add(field);
  }
  return hasher.finish();
}

bool FileTree::clamp_times(int64_t latest) {
  bool has_changed = false;
  for (const auto& [name, item] : items_) {
    has_changed = has_changed || item->time > latest;
    item->time = std::min(item->time, latest);
  }
  return has_changed;
}

// No process listens on a socket in an image, and tar has no form for one.
Items FileTree::whole() const {
  Items items = items_;
  std::erase_if(items, [](const auto& each) { return S_ISSOCK(each.second->mode); });
  return items;
}

Items FileTree::changes_since(const FileTree& base) const {
  const Items present = whole();
  Items changes;
  const auto stage = [&](Path name) {
    while (!name.empty() && changes.emplace(name, present.at(name)).second) name = name.parent_path();
  };
  const NamesOfItems names = names_of_items(items_);
  const NamesOfItems old_names = names_of_items(base.items_);
  for (const auto& [name, item] : present) {
    const auto old = base.items_.find(name);
    // The base's image may be one that could not hold ACLs.
    if (old == base.items_.end() || has_acl(*item) ||
        old_names.at(old->second.get()) != names.at(item.get()) ||
        fields_of(*old->second, old_names, Times::Count) != fields_of(*item, names, Times::Count))
      stage(name);
  }
  for (const auto& [name, item] : base.items_) {
    const Path parent = Path(name).parent_path();
    // A whiteout or a file in the parent's place hides all that was below it.
    const bool shows = parent.empty() || (present.contains(parent) && present.at(parent)->is_directory());
    if (present.contains(name) || !shows) continue;
    changes[name] = std::make_shared<Item>(Item{S_IFCHR});
    stage(parent);
  }
  return changes;
}

}  // namespace tally::update
