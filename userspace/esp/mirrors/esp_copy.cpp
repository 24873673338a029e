#include "userspace/esp/mirrors/esp_copy.hpp"

#include <algorithm>

#include "shared/config.hpp"
#include "shared/safe_rename.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/esp/entries/kernels.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/files/directory_volume.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally {
namespace {

bool is_entry_file(const Path& file) {
  const std::string directory = lower_case(file.parent_path().native());
  return directory == "loader/entries" || directory == "efi/linux";
}

// A seed must never be used twice, and the firmware's own files and the remains of a repair belong to one
// disk.
bool is_mirrored(const Path& file) {
  const std::string path = "/" + lower_case(file.native());
  return path != kRandomSeedPath && path != kMirrorsBehindPath && path != "/nvvars" &&
         path != "/ubootefi.var" && !path.ends_with(kTornSuffix);
}

// Entries come last.
std::vector<Path> mirrored_files(const Path& root) {
  std::vector<Path> files;
  for (const auto& item : std::filesystem::recursive_directory_iterator(root)) {
    const Path file = item.path().lexically_relative(root);
    if (item.is_regular_file() && is_mirrored(file)) files.push_back(file);
  }
  std::sort(files.begin(), files.end());
  std::stable_partition(files.begin(), files.end(), [](const Path& file) { return !is_entry_file(file); });
  return files;
}

// A copy gets its original's time, which spares reading every kernel at each boot.
bool is_copy_of(const Path& original, const Path& copy) {
  constexpr size_t kSmallFileBytes = size_t{2} * 1024 * 1024;
  if (!std::filesystem::is_regular_file(copy) || file_size(copy) != file_size(original)) return false;
  if (file_size(original) > kSmallFileBytes) return last_write_time(copy) == last_write_time(original);
  return file_holds(copy, read_file(original, kSmallFileBytes).value_or(""));
}

}  // namespace

EspCopy::EspCopy(Path from, Path to) : from_(std::move(from)), to_(std::move(to)) {
  DirectoryVolume source(from_);
  const DirectoryVolume target(to_);
  for (const Path& file : mirrored_files(from_)) {
    const Path copy = target.resolve(file.native());
    if (is_copy_of(from_ / file, copy)) continue;
    // A file that is named by its checksum never changes, unless fsck has cut it short.
    if (is_staged_name(file) && std::filesystem::is_regular_file(copy) &&
        file_size(copy) > file_size(from_ / file))
      continue;
    differing_.push_back(file);
  }
  for (const Path& file : mirrored_files(to_)) {
    if (!source.exists(file.native())) surplus_.push_back(file);
  }
}

void EspCopy::carry_out() const {
  LinuxFileSystem files;
  uint64_t needed = 0;
  for (const Path& file : differing_) needed += file_size(from_ / file);
  // The original has had to make room first, too.
  if (needed >= files.space(to_).free_bytes) remove_surplus();
  for (const Path& file : differing_) {
    const Path target = DirectoryVolume(to_).resolve(file.native());
    files.make_directories(target.parent_path());
    files.replace(target, [&](const Path& temporary) {
      files.write(temporary, {}, [&](const Sink& sink) { files.read(from_ / file, {}, sink); }, {});
      last_write_time(temporary, last_write_time(from_ / file));
    });
  }
  remove_surplus();
}

void EspCopy::remove_surplus() const {
  Changes changes(Changes::Mode::Real);
  for (auto file = surplus_.rbegin(); file != surplus_.rend(); ++file)
    changes.remove(to_ / *file, is_entry_file(*file) ? (to_ / *file).parent_path() : to_);
}

}  // namespace tally
