#include "userspace/esp/loader/disk_image.hpp"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <memory>

#include "shared/gpt.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/linux/mounts.hpp"
#include "userspace/linux/process.hpp"

namespace tally {
namespace {

std::map<Partition, uint64_t> boot_partition_offsets(const Path& image) {
  constexpr int kEspTypeInMbr = 0xEF;
  // libblkid counts in this unit on every disk.
  constexpr uint64_t kSectorBytes = 512;
  const Descriptor file = require(Descriptor::open(image, O_RDONLY), "cannot read", image);
  const std::unique_ptr<blkid_struct_probe, decltype(&blkid_free_probe)> probe(blkid_new_probe(),
                                                                               blkid_free_probe);
  const bool is_readable = probe && blkid_probe_set_device(probe.get(), file.get(), 0, 0) == 0;
  blkid_partlist list = is_readable ? blkid_probe_get_partitions(probe.get()) : nullptr;
  std::map<Partition, uint64_t> offsets;
  for (int i = 0; list != nullptr && i < blkid_partlist_numof_partitions(list); ++i) {
    blkid_partition partition = blkid_partlist_get_partition(list, i);
    const char* type = blkid_partition_get_type_string(partition);
    const auto has_type = [&](std::string_view wanted) {
      return type != nullptr && equal_any_case(type, wanted);
    };
    const uint64_t offset = static_cast<uint64_t>(blkid_partition_get_start(partition)) * kSectorBytes;
    if (has_type(kEspType) || blkid_partition_get_type(partition) == kEspTypeInMbr)
      offsets.emplace(Partition::Esp, offset);
    if (has_type(kXbootldrType)) offsets.emplace(Partition::Xbootldr, offset);
  }
  return offsets;
}

// mtools reads a name on the FAT as a pattern.
std::string name_on_fat(const Path& file) {
  std::string name = "::/";
  for (const char c : file.native()) name += c == '[' ? "[[]" : std::string(1, c);
  return name;
}

}  // namespace

DiskImage::DiskImage(const Path& image) : image_(scratch_ / "image") {
  // mtools would take "@@" in the image's own name for the start of an offset.
  std::filesystem::create_symlink(std::filesystem::absolute(image), image_);
  for (const auto& [partition, offset] : boot_partition_offsets(image)) {
    Extracted& extracted = partitions_[partition];
    extracted.location = format_text("{}@@{}", image_.native(), offset);
    extracted.directory = scratch_ / partition_name(partition);
    std::filesystem::create_directory(extracted.directory);
    // With their own times, no file looks as if it had just been written.
    run_tool("mtools", {"mcopy", "-s", "-m", "-n", "-i", extracted.location, "::", extracted.directory});
    extracted.original = stamps_below(extracted.directory);
  }
  if (!partitions_.contains(Partition::Esp))
    throw NoEsp(image.string() + " has no EFI system partition; give a raw image of a whole disk");
}

DiskImage::Stamps DiskImage::stamps_below(const Path& directory) {
  Stamps stamps;
  for (const auto& item : std::filesystem::recursive_directory_iterator(directory)) {
    struct stat facts {};
    checked_call(::stat(item.path().c_str(), &facts), "cannot examine", item.path());
    stamps[item.path().lexically_relative(directory)] =
        item.is_directory() ? Stamp{true, 0, {}} : Stamp{false, facts.st_ino, item.last_write_time()};
  }
  return stamps;
}

std::optional<Path> DiskImage::directory_of(Partition partition) const {
  const auto found = partitions_.find(partition);
  return found == partitions_.end() ? std::nullopt : std::optional(found->second.directory);
}

// New files come first, so an image that is too small loses nothing.
void DiskImage::write_back() const {
  bool has_changed = false;
  for (const auto& [partition, extracted] : partitions_) {
    const auto change = [&, &location = extracted.location](std::vector<std::string> words) {
      words.insert(words.begin() + 1, {"-i", location});
      run_tool("mtools", words);
      has_changed = true;
    };
    const Stamps now = stamps_below(extracted.directory);
    for (const auto& [file, stamp] : now) {
      const auto before = extracted.original.find(file);
      if (before != extracted.original.end() && before->second == stamp) continue;
      if (stamp.is_directory) change({"mmd", "::/" + file.string()});
      if (!stamp.is_directory)
        change({"mcopy", "-o", extracted.directory / file, name_on_fat(file.parent_path() / "")});
    }
    for (auto old = extracted.original.rbegin(); old != extracted.original.rend(); ++old) {
      if (!now.contains(old->first))
        change({old->second.is_directory ? "mrd" : "mdel", name_on_fat(old->first)});
    }
  }
  if (has_changed) require(sync_path(image_), "cannot write the image");
}

}  // namespace tally
