#include "userspace/linux/partition_table.hpp"

#include <fcntl.h>
#include <libfdisk/libfdisk.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <memory>

#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

using FdiskPartition = std::unique_ptr<fdisk_partition, decltype(&fdisk_unref_partition)>;

constexpr uint64_t kPartitionAlignment = uint64_t{1024} * 1024;
// The kernel's headers have this only since 6.4.
constexpr unsigned long kExt4Resize = _IOW('f', 16, uint64_t);

class PartitionTable {
 public:
  explicit PartitionTable(Path disk) : disk_(std::move(disk)) {
    check(fdisk_disable_dialogs(get(), 1));
    check(fdisk_assign_device(get(), disk_.c_str(), 0));
  }

  fdisk_context* get() const { return context_.get(); }
  uint64_t sector_bytes() const { return fdisk_get_sector_size(get()); }

  void check(int result) const {
    if (result != 0)
      throw Error("cannot write the partition table of", disk_, errno_failure(std::abs(result)));
  }

 private:
  Path disk_;
  std::unique_ptr<fdisk_context, decltype(&fdisk_unref_context)> context_{fdisk_new_context(),
                                                                          fdisk_unref_context};
};

// Returns the partition's size, in bytes.
uint64_t grow_partition(const Path& disk, size_t index) {
  const PartitionTable table(disk);
  fdisk_table* list = nullptr;
  table.check(fdisk_get_partitions(table.get(), &list));
  const std::unique_ptr<fdisk_table, decltype(&fdisk_unref_table)> before(list, fdisk_unref_table);
  fdisk_partition* own = fdisk_table_get_partition_by_partno(list, index);
  table.check(own == nullptr ? ENOENT : 0);
  const uint64_t start = fdisk_partition_get_start(own);
  const uint64_t sectors = fdisk_partition_get_size(own);
  uint64_t end = fdisk_get_last_lba(table.get()) + 1;
  end -= end % (kPartitionAlignment / table.sector_bytes());
  for (size_t i = 0; i < fdisk_table_get_nents(list); ++i) {
    if (fdisk_partition_get_start(fdisk_table_get_partition(list, i)) > start) end = start + sectors;
  }
  if (end <= start + sectors) return sectors * table.sector_bytes();

  const FdiskPartition larger(fdisk_new_partition(), fdisk_unref_partition);
  table.check(fdisk_partition_set_size(larger.get(), end - start));
  table.check(fdisk_partition_size_explicit(larger.get(), 1));
  table.check(fdisk_set_partition(table.get(), index, larger.get()));
  table.check(fdisk_write_disklabel(table.get()));
  checked_call(::fsync(fdisk_get_devfd(table.get())), "cannot write", disk);
  table.check(fdisk_reread_changes(table.get(), list));
  return (end - start) * table.sector_bytes();
}

}  // namespace

void write_partition_table(const Path& disk, const std::string& uuid,
                           const std::vector<NewPartition>& partitions) {
  const PartitionTable table(disk);
  table.check(fdisk_create_disklabel(table.get(), "gpt"));
  table.check(fdisk_set_disklabel_id_from_string(table.get(), uuid.c_str()));
  for (const NewPartition& wanted : partitions) {
    const FdiskPartition partition(fdisk_new_partition(), fdisk_unref_partition);
    const std::unique_ptr<fdisk_parttype, decltype(&fdisk_unref_parttype)> type(
        fdisk_label_parse_parttype(fdisk_get_label(table.get(), nullptr), wanted.type.c_str()),
        fdisk_unref_parttype);
    fdisk_partition_partno_follow_default(partition.get(), 1);
    fdisk_partition_set_start(partition.get(), wanted.offset / table.sector_bytes());
    fdisk_partition_set_size(partition.get(), wanted.bytes / table.sector_bytes());
    fdisk_partition_size_explicit(partition.get(), 1);
    fdisk_partition_set_type(partition.get(), type.get());
    fdisk_partition_set_name(partition.get(), wanted.name.c_str());
    fdisk_partition_set_uuid(partition.get(), wanted.uuid.c_str());
    table.check(fdisk_add_partition(table.get(), partition.get(), nullptr));
  }
  table.check(fdisk_write_disklabel(table.get()));
}

void grow_to_fill_disk(const Path& mount_point) {
  const Descriptor top = require(Descriptor::open(mount_point, O_RDONLY), "cannot open", mount_point);
  struct stat facts {};
  struct statvfs volume {};
  checked_call(::fstat(top.get(), &facts), "cannot examine", mount_point);
  checked_call(::fstatvfs(top.get(), &volume), "cannot examine", mount_point);
  const Path device = std::filesystem::canonical(
      format_text("/sys/dev/block/{}:{}", major(facts.st_dev), minor(facts.st_dev)));
  const std::optional<std::string> number = read_file(device / "partition", kPartitionAlignment);
  if (!number) return;
  uint64_t blocks =
      grow_partition("/dev" / device.parent_path().filename(), std::stoul(*number) - 1) / volume.f_bsize;
  checked_call(::ioctl(top.get(), kExt4Resize, &blocks), "cannot grow", mount_point);
}

}  // namespace tally
