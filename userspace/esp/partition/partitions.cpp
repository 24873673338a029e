#include "userspace/esp/partition/partitions.hpp"

#include <fcntl.h>

#include "userspace/linux/mounts.hpp"

namespace tally {
namespace {

Path readable_directory(const Path& path) {
  const auto opened = Descriptor::open(path, O_RDONLY | O_DIRECTORY);
  if (!opened) throw NoEsp("cannot open the boot partition at " + path.string() + ": " + opened.cause());
  return std::filesystem::canonical(path);
}

Path under(const std::optional<Path>& root, const Path& path) {
  return root ? *root / path.relative_path() : path;
}

}  // namespace

Path BootPartitions::locate_esp(const std::optional<Path>& esp, const std::optional<Path>& root) {
  return readable_directory(esp ? under(root, *esp) : find_esp(root));
}

BootPartitions::BootPartitions(const std::optional<Path>& esp, const std::optional<Path>& xbootldr,
                               const std::optional<Path>& root)
    : esp_(locate_esp(esp, root)) {
  std::optional<Path> second = esp ? std::nullopt : find_xbootldr(root);
  if (xbootldr) second = under(root, *xbootldr);
  if (!second) return;
  if (Path directory = readable_directory(*second); directory != esp_.root())
    xbootldr_.emplace(std::move(directory));
}

}  // namespace tally
