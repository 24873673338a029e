#include "userspace/update/kinds/rootfs_recipe.hpp"

#include <unistd.h>

#include "userspace/files/linux_file_system.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/root/root_fields.hpp"
#include "userspace/update/trees/acl.hpp"
#include "userspace/update/trees/file_tree.hpp"
#include "userspace/update/trees/root_image.hpp"

namespace tally::update {
namespace {

struct RootRecipe {
  // Each of these is one finished image, or the sources of a tree.
  std::vector<Path> root;
  std::vector<Path> base = {};
  std::optional<ImageFormat> format = std::nullopt;
  std::string compression = {};
  bool has_verity = false;
  bool adds_full_image = false;
};

std::optional<ImageFormat> format_of_finished(const std::vector<Path>& sources) {
  LinuxFileSystem files;
  if (sources.size() != 1 || !std::filesystem::is_regular_file(sources[0])) return std::nullopt;
  return find_image_format(files, sources[0]);
}

std::vector<Path> read_sources(const Recipe& recipe, const Toml& value) {
  std::vector<Path> sources;
  for (const std::string& name : value.text_or_texts()) sources.push_back(recipe.existing_path(value, name));
  if (sources.empty())
    value.reject(format_text("'{}' is empty; name a directory or an archive", value.key()));
  return sources;
}

RootRecipe read_root_recipe(const Recipe& recipe) {
  const Toml& table = recipe.table();
  const Toml* image = table.find("image");
  const Toml* tree = table.find("tree");
  if ((image == nullptr) == (tree == nullptr)) table.reject("a root needs either 'image' or 'tree'");
  RootRecipe root{image != nullptr ? std::vector{recipe.file(*image)} : read_sources(recipe, *tree)};
  if (image != nullptr && !format_of_finished(root.root))
    image->reject(root.root[0].string() +
                  " is no squashfs image, and no EROFS one; make one, or give 'tree'");
  if (const Toml* base = table.find("base")) root.base = read_sources(recipe, *base);
  if (const Toml* compression = table.find("compression")) root.compression = compression->text();
  if (const Toml* verity = table.find("verity")) root.has_verity = verity->flag();
  if (const Toml* format = table.find("format")) {
    root.format = kImageFormats.parse(format->text());
    if (!root.format) format->reject(R"('format' needs "squashfs" or "erofs")");
  }
  const Toml* full = table.find("full");
  if (full != nullptr && root.base.empty())
    full->reject("'full' is for an increment; add 'base', or remove it");
  root.adds_full_image = !root.base.empty() && (full == nullptr || full->flag());
  return root;
}

std::string digest_of_image(const Path& image) {
  return digest_of([&](const Sink& sink) { LinuxFileSystem().read(image, {}, sink); });
}

// A tree, with the names that devices know it by.
class NamedRoot {
 public:
  // Only an increment needs the owners of the files in a finished image.
  enum class Owners { Needed, Ignored };

  NamedRoot(const std::vector<Path>& sources, Owners owners, const Recipe& recipe)
      : tree(format_of_finished(sources) ? std::vector{unpack(sources[0], owners)} : sources,
             recipe.progress()) {
    if (format_of_finished(sources)) {
      name = digest_of_image(sources[0]);
      return;
    }
    // A later release has a later date, and must still arrive at this name for its base.
    name_without_times = tree.digest(FileTree::Times::Ignored);
    const std::optional<int64_t> date = recipe.context().source_date;
    name = date && tree.clamp_times(*date) ? name_without_times : tree.digest();
    // A root that trusts no key could never be updated.
    const Path keys = Path(kConfigDirectory) / "keys";
    if (!tree.has_file(Path(kConfigDirectory) / kSettingsFile) || !tree.list(keys).empty()) return;
    ensure(!recipe.context().trust_anchor.empty(),
           "the root trusts nobody; put your public key or your authority's certificate into its " +
               keys.string());
    tree.add_file(keys / "signer.pem", recipe.context().trust_anchor);
  }

 private:
  Path unpack(const Path& image, Owners owners) const {
    if (format_of_finished({image}) == ImageFormat::Erofs)
      throw Error(image.string() +
                  " is an EROFS image, which cannot be looked into; give the tree that it was made of");
    const bool is_root = ::geteuid() == 0;
    if (owners == Owners::Needed && !is_root)
      throw Error(image.string() + " would lose its owners; run this as root, or under fakeroot");
    Strings words{"unsquashfs", "-no-progress", "-strict-errors", "-d", scratch_ / "root", image};
    if (!is_root) words.insert(words.begin(), "fakeroot");
    run_tool("squashfs-tools", words);
    return scratch_ / "root";
  }

  Scratch scratch_;

 public:
  FileTree tree;
  std::string name;
  std::string name_without_times;
};

ImageFormat choose_format(const RootRecipe& root, const FileTree& tree, Progress& progress) {
  const auto has_any = [](const auto& each) { return has_acl(*each.second); };
  const auto first = std::ranges::find_if(tree.items(), has_any);
  if (first == tree.items().end()) return root.format.value_or(ImageFormat::Squashfs);
  if (root.format != ImageFormat::Squashfs) return ImageFormat::Erofs;
  progress.warn(format_text("squashfs has no ACLs, so those of {} files are left out, such as /{}",
                            std::ranges::count_if(tree.items(), has_any), first->first));
  return ImageFormat::Squashfs;
}

class RootPacker {
 public:
  RootPacker(Recipe& recipe, RootRecipe root) : recipe_(recipe), root_(std::move(root)) {}

  ComponentSpec pack_finished_image() {
    fields_ = {digest_of_image(root_.root[0]), "", "", format_of_finished(root_.root).value()};
    const BundleContext& context = recipe_.context();
    if (context.inspect_root && (fields_.format == ImageFormat::Squashfs || context.needs_root))
      inspect(NamedRoot(root_.root, NamedRoot::Owners::Ignored, recipe_).tree);
    const Payload image = pack_copy(fields_.verity);
    return finish(image);
  }

  ComponentSpec pack_tree() {
    const NamedRoot root(root_.root, NamedRoot::Owners::Needed, recipe_);
    fields_ = {root.name, "", "", choose_format(root_, root.tree, recipe_.progress())};
    inspect(root.tree);
    if (root_.base.empty()) return finish(pack_items(root.tree.whole(), fields_.verity));

    const NamedRoot base(root_.base, NamedRoot::Owners::Needed, recipe_);
    fields_.base = base.name;
    if (base.name != base.name_without_times) fields_.base_without_times = base.name_without_times;
    const Payload increment =
        pack_items(root.tree.changes_since(base.tree), fields_.verity, Extent::Increment);
    if (root_.adds_full_image) {
      fields_.full = format_of_finished(root_.root) ? pack_copy(fields_.full_verity)
                                                    : pack_items(root.tree.whole(), fields_.full_verity);
    }
    return finish(increment);
  }

 private:
  enum class Extent { Whole, Increment };

  void inspect(const FileTree& tree) const {
    for (const auto& [name, item] : tree.items()) {
      if (S_ISREG(item->mode)) recipe_.context().secrets.refuse("the root's /" + name, item->contents);
    }
    if (const auto& inspect_root = recipe_.context().inspect_root)
      inspect_root(tree, {fields_.format, root_.has_verity});
  }

  Payload pack_items(Items items, std::optional<Verity>& verity, Extent extent = Extent::Whole) const {
    const Scratch scratch;
    write_root_image(std::move(items), {fields_.format, root_.compression, 0, extent == Extent::Increment},
                     scratch / "image", recipe_.progress());
    return pack_own_file(scratch / "image", verity);
  }

  Payload pack_copy(std::optional<Verity>& verity) const {
    if (!root_.has_verity) return pack_image(root_.root[0]);
    const Scratch scratch;
    LinuxFileSystem files;
    files.write(
        scratch / "image", {}, [&](const Sink& sink) { files.read(root_.root[0], {}, sink); }, nullptr);
    return pack_own_file(scratch / "image", verity);
  }

  Payload pack_own_file(const Path& image, std::optional<Verity>& verity) const {
    if (root_.has_verity) verity = append_hash_tree(image);
    return pack_image(image);
  }

  // Where no frames show the ends of files, only small chunks keep a change small.
  Payload pack_image(const Path& image) const {
    LinuxFileSystem files;
    return recipe_.pack_file("image", image, has_zstd_frames(files, image) ? kLargeChunks : kSmallChunks);
  }

  ComponentSpec finish(const Payload& image) {
    if (fields_.format == ImageFormat::Erofs) recipe_.require_feature(kErofsFeature);
    if (root_.has_verity) recipe_.require_feature(kVerityFeature);
    ComponentSpec spec = recipe_.finish(fields_);
    spec.files = {image};
    return spec;
  }

  Recipe& recipe_;
  RootRecipe root_;
  RootfsFields fields_;
};

}  // namespace

ComponentSpec bundle_rootfs(Recipe& recipe) {
  const RootRecipe root = read_root_recipe(recipe);
  if (recipe.pass() == Recipe::Pass::Inspection) {
    const NamedRoot named(root.root, NamedRoot::Owners::Ignored, recipe);
    recipe.context().inspect_root(named.tree,
                                  {choose_format(root, named.tree, recipe.progress()), root.has_verity});
  }
  if (recipe.pass() != Recipe::Pass::Packing) {
    recipe.add_file("image", root.root[0]);
    return recipe.finish(RootfsFields{digest_of(""), ""});
  }
  RootPacker packer(recipe, root);
  return root.base.empty() && format_of_finished(root.root) ? packer.pack_finished_image()
                                                            : packer.pack_tree();
}

}  // namespace tally::update
