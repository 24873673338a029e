#include "userspace/publish/disk.hpp"

#include "shared/gpt.hpp"
#include "userspace/base/words.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/scratch.hpp"
#include "userspace/linux/partition_table.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/publish/image_recipe.hpp"
#include "userspace/update/bundle/crypto.hpp"

namespace tally::update {
namespace {

constexpr const char* kLinuxDataType = "0FC63DAF-8483-4772-8E79-3D69D8477DE4";
constexpr uint64_t kEspOffset = kImageMebibyte;
constexpr uint64_t kDiskSectorBytes = 512;
// FAT has no time before 1980.
constexpr int64_t kEarliestFatTime = 315532800;
// ext4 numbers its files from here on, after lost+found.
constexpr size_t kFirstFreeInode = 12;
constexpr size_t kRootInode = 2;

// The build machine's own settings would suit the small partition, and not the one that it grows into.
constexpr std::string_view kExt4Settings = R"([defaults]
  base_features = sparse_super,large_file,filetype,resize_inode,dir_index,ext_attr
  default_mntopts = acl,user_xattr
  enable_periodic_fsck = 0
  blocksize = 4096
  inode_size = 256
  inode_ratio = 16384
[fs_types]
  ext4 = {
    features = has_journal,extent,huge_file,flex_bg,metadata_csum,64bit,dir_nlink,extra_isize
  }
)";
constexpr uint64_t kJournalMebibytes = 32;

std::vector<Path> items_below(const Path& directory) {
  std::vector<Path> items(std::filesystem::recursive_directory_iterator(directory), {});
  std::sort(items.begin(), items.end());
  return items;
}

// The tools see the image as "disk" in a directory of their own, since they give @@ and ? in a name a
// meaning.
class DiskWriter {
 public:
  DiskWriter(const DiskPlan& plan, const Path& file)
      : plan_(plan), time_(std::max(plan.time, kEarliestFatTime)) {
    std::filesystem::create_symlink(std::filesystem::absolute(file), scratch_ / "disk");
  }

  void write_table() const {
    write_partition_table(scratch_ / "disk", uuid("disk"),
                          {{"esp", std::string(kEspType), uuid("esp"), kEspOffset, plan_.esp_bytes},
                           {"data", kLinuxDataType, uuid("data"), data_offset(), plan_.data_bytes}});
  }

  void write_esp() const {
    const std::string offset = decimal(kEspOffset / kDiskSectorBytes);
    // FAT32 needs 65525 clusters.
    run("dosfstools", {"mkfs.fat", "-F", "32", "-s", plan_.esp_bytes < 512 * kImageMebibyte ? "1" : "8",
                       "--offset", offset, "-h", offset, "--invariant", "-i", uuid("fat").substr(0, 8),
                       "disk", decimal(plan_.esp_bytes / 1024)});
    for (const Path& item : items_below(plan_.esp)) {
      const bool is_directory = std::filesystem::is_directory(item);
      Strings words{format_text("SOURCE_DATE_EPOCH={}", time_), "MTOOLS_SKIP_CHECK=1",
                    is_directory ? "mmd" : "mcopy", "-i", "disk@@" + decimal(kEspOffset)};
      if (!is_directory) words.push_back(item);
      words.push_back("::/" + item.lexically_relative(plan_.esp).string());
      run("mtools", words);
    }
  }

  void write_data() const {
    LinuxFileSystem files;
    const std::string fake_time = format_text("E2FSPROGS_FAKE_TIME={}", time_);
    files.write(scratch_ / "mke2fs.conf", {}, stream_of(kExt4Settings), nullptr);
    run("e2fsprogs", {fake_time,
                      "MKE2FS_CONFIG=mke2fs.conf",
                      "mke2fs",
                      "-q",
                      "-F",
                      "-t",
                      "ext4",
                      "-T",
                      "default",
                      "-L",
                      "data",
                      "-m",
                      "1",
                      "-U",
                      uuid("ext4"),
                      "-J",
                      format_text("size={}", kJournalMebibytes),
                      "-d",
                      plan_.data,
                      "-E",
                      format_text("offset={},hash_seed={},root_owner=0:0,no_copy_xattrs,nodiscard,lazy_"
                                  "itable_init=1,lazy_journal_init=1",
                                  data_offset(), uuid("hash")),
                      "disk",
                      decimal(plan_.data_bytes / 1024) + "k"});

    // mke2fs copies the builder's owner and times.
    std::string script;
    const size_t end = kFirstFreeInode + items_below(plan_.data).size();
    for (size_t inode = kRootInode; inode < end; inode = std::max(inode + 1, kFirstFreeInode)) {
      script += format_text("sif <{0}> uid 0\nsif <{0}> gid 0\n", inode);
      for (const char* field : {"atime", "ctime", "mtime", "crtime"})
        script += format_text("sif <{}> {} @{}\n", inode, field, time_);
    }
    files.write(scratch_ / "script", {}, stream_of(script), nullptr);
    // debugfs exits with 0 whatever happens, so anything that it says beyond its version is a failure.
    const std::string partition = "disk?offset=" + decimal(data_offset());
    run("e2fsprogs",
        {fake_time, "sh", "-c", R"(! debugfs -w -f script "$0" 2>&1 >/dev/null | grep -v '^debugfs [0-9]')",
         partition});
    run("e2fsprogs", {"e2fsck", "-fn", partition});
  }

 private:
  uint64_t data_offset() const { return kEspOffset + plan_.esp_bytes; }
  void run(std::string_view package, const std::vector<std::string>& words) const {
    run_tool(package, words, {{scratch_ / ""}});
  }

  std::string uuid(std::string_view purpose) const {
    const std::string digits = digest_of(format_text("{} {}", purpose, plan_.seed));
    return format_text("{}-{}-4{}-8{}-{}", digits.substr(0, 8), digits.substr(8, 4), digits.substr(12, 3),
                       digits.substr(15, 3), digits.substr(18, 12));
  }

  const DiskPlan& plan_;
  int64_t time_;
  Scratch scratch_;
};

}  // namespace

uint64_t least_esp_bytes(const Path& directory) {
  return LinuxFileSystem().bytes_below(directory) * 51 / 50 + 2 * kImageMebibyte;
}

// mke2fs refuses a journal of more than half of the partition.
uint64_t least_data_bytes(const Path& directory) {
  constexpr uint64_t kBytesPerInode = 16384;
  const uint64_t contents =
      LinuxFileSystem().bytes_below(directory) + items_below(directory).size() * kBytesPerInode;
  return std::max(contents, kJournalMebibytes * kImageMebibyte) * 21 / 20 +
         (kJournalMebibytes + 8) * kImageMebibyte;
}

void write_disk(const DiskPlan& plan, const Path& output) {
  LinuxFileSystem files;
  files.replace(output, [&](const Path& file) {
    // The second table needs room behind the last partition.
    const uint64_t bytes = kEspOffset + plan.esp_bytes + plan.data_bytes + kImageMebibyte;
    files.remove(file);
    files.write(file, {Placement::Mode::File, bytes}, stream_of(""), nullptr);
    try {
      const DiskWriter writer(plan, file);
      writer.write_table();
      writer.write_esp();
      writer.write_data();
    } catch (const std::exception& error) {
      // Some of the tools give a full disk another name.
      if (files.space(file).free_bytes < kImageMebibyte)
        throw Error("cannot write", output, errno_failure(ENOSPC));
      throw Error::from(error).within("cannot write " + output.string());
    }
  });
}

}  // namespace tally::update
