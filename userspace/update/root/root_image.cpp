#include "userspace/update/root/root_image.hpp"

#include <unistd.h>

#include "userspace/platform/linux_file_system.hpp"
#include "userspace/platform/process.hpp"
#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/root/file_tree.hpp"

namespace tally::update {
namespace {

void run_squashfs_tool(const std::string& tool, std::vector<std::string> words) {
  // With that variable, mksquashfs would change the files' times.
  words.insert(words.begin(), {"env", "-u", "SOURCE_DATE_EPOCH", tool});
  const CommandResult result = run_command(words, std::chrono::hours(12));
  if (result.failure) throw Error(format_text("{}, of squashfs-tools, {}", tool, result.cause()));
}

std::string image_digest(const Path& image) {
  LinuxFileSystem files;
  std::string magic;
  files.read(image, {0, 4}, [&](std::string_view piece) { magic += piece; });
  if (magic != "hsqs")
    throw Error(image.string() + " is no squashfs image; make it with mksquashfs, or give 'tree'");
  return digest_of([&](const Sink& sink) { files.read(image, {}, sink); });
}

// Returns the root's tree and the digest that names it. An image is unpacked into `place`.
std::pair<FileTree, std::string> read_root(const Path& root, const Path& place) {
  if (std::filesystem::is_directory(root)) {
    FileTree tree(root);
    std::string digest = tree.digest();
    return {std::move(tree), digest};
  }
  const std::string digest = image_digest(root);
  if (::geteuid() != 0)
    throw Error(root.string() + " would lose its owners; run this as root, or under fakeroot");
  run_squashfs_tool("unsquashfs", {"-no-progress", "-strict-errors", "-d", place, root});
  return {FileTree(place), digest};
}

}  // namespace

RootImage::Scratch::Scratch() {
  std::string pattern = std::filesystem::temp_directory_path() / "tallyupdate-XXXXXX";
  checked_call(::mkdtemp(pattern.data()) != nullptr ? 0 : -1, "cannot create", pattern);
  path = pattern;
}

RootImage::Scratch::~Scratch() {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

RootImage::RootImage(const RootSources& sources) : file_(scratch_.path / "image") {
  if (!sources.base && !std::filesystem::is_directory(sources.root)) {
    file_ = sources.root;
    digest_ = image_digest(file_);
    return;
  }
  // mksquashfs would pack a link to the tree as that one link.
  Path contents = std::filesystem::canonical(sources.root);
  const auto [tree, digest] = read_root(contents, scratch_.path / "new");
  digest_ = digest;
  if (sources.base) {
    const auto [base, base_digest] =
        read_root(std::filesystem::canonical(*sources.base), scratch_.path / "base");
    base_digest_ = base_digest;
    contents = scratch_.path / "changes";
    LinuxFileSystem().make_directory(contents, 0755);
    tree.stage_changes(base, contents);
  }
  run_squashfs_tool("mksquashfs",
                    {contents, file_, "-comp", sources.compression, "-mkfs-time", "0", "-root-time", "0",
                     "-root-mode", "755", "-no-exports", "-exit-on-error", "-no-progress", "-quiet"});
}

}  // namespace tally::update
