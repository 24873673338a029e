#include "userspace/boot/partitions.hpp"

#include <fcntl.h>

#include "userspace/platform/mounts.hpp"

namespace tally {
namespace {

Path readable_directory(const Path& path) {
  require(Descriptor::open(path, O_RDONLY | O_DIRECTORY),
          "cannot open the boot partition at " + path.string());
  return std::filesystem::canonical(path);
}

}  // namespace

BootPartitions::BootPartitions(const std::optional<Path>& esp, const std::optional<Path>& xbootldr)
    : esp_(readable_directory(esp ? *esp : find_esp())) {
  const std::optional<Path> second = xbootldr || esp ? xbootldr : find_xbootldr();
  if (second && readable_directory(*second) != esp_.root()) xbootldr_.emplace(readable_directory(*second));
}

}  // namespace tally
