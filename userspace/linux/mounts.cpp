#include "userspace/linux/mounts.hpp"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <systemd/sd-device.h>

#include <memory>

#include "shared/gpt.hpp"
#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

// Anyone may ask udev; only root can probe the device, but that works without udev.
class BlockDevice {
 public:
  explicit BlockDevice(dev_t number) {
    sd_device* opened = nullptr;
    if (sd_device_new_from_devnum(&opened, 'b', number) >= 0) device_.reset(opened);
  }

  std::string node() const {
    const char* text = nullptr;
    return device_ && sd_device_get_devname(device_.get(), &text) >= 0 ? text : "";
  }

  // Returns a field of the device's entry in the partition table, or an empty text if it has none.
  std::string field(const std::string& name) const {
    const char* text = nullptr;
    if (device_ && sd_device_get_property_value(device_.get(), ("ID_PART_ENTRY_" + name).c_str(), &text) >= 0)
      return text;
    const std::unique_ptr<blkid_struct_probe, decltype(&blkid_free_probe)> probe(
        blkid_new_probe_from_filename(node().c_str()), blkid_free_probe);
    const bool found =
        probe && blkid_probe_enable_partitions(probe.get(), 1) == 0 &&
        blkid_probe_set_partitions_flags(probe.get(), BLKID_PARTS_ENTRY_DETAILS) == 0 &&
        blkid_do_safeprobe(probe.get()) == 0 &&
        blkid_probe_lookup_value(probe.get(), ("PART_ENTRY_" + name).c_str(), &text, nullptr) == 0;
    return found ? text : "";
  }

  // Linux counts in 512 bytes on every disk.
  uint64_t in_blocks(const std::string& name) const {
    const char* size = nullptr;
    if (sd_device_get_sysattr_value(device_.get(), "../queue/logical_block_size", &size) < 0) size = "512";
    return std::stoull(field(name)) * 512 / std::stoull(size);
  }

  std::optional<GptPartition> gpt_partition() const {
    if (field("SCHEME") != "gpt") return std::nullopt;
    return GptPartition{parse_decimal(field("NUMBER")).value_or(0), in_blocks("OFFSET"), in_blocks("SIZE"),
                        field("UUID")};
  }

 private:
  std::unique_ptr<sd_device, decltype(&sd_device_unref)> device_{nullptr, sd_device_unref};
};

struct Mount {
  bool is_fat = false;
  BlockDevice device;
};

// Returns nothing unless a file system is mounted right there.
std::optional<Mount> mount_at(const Path& path) {
  // Opening it as a directory triggers an automount.
  const auto directory = Descriptor::open(path, O_PATH | O_DIRECTORY);
  struct stat self {};
  struct stat parent {};
  struct statfs file_system {};
  if (!directory || ::fstat(directory->get(), &self) != 0 || ::fstatfs(directory->get(), &file_system) != 0 ||
      ::stat(path.parent_path().c_str(), &parent) != 0 || self.st_dev == parent.st_dev) {
    return std::nullopt;
  }
  return Mount{file_system.f_type == MSDOS_SUPER_MAGIC, BlockDevice(self.st_dev)};
}

bool has_type(const Mount& mount, std::string_view wanted) {
  return equal_any_case(mount.device.field("TYPE"), wanted);
}

bool is_set(const char* variable) {
  return parse_boolean(environment(variable)).value_or(false);
}

Path find_esp_under(const Path& root) {
  for (const char* marker : {"EFI", ""}) {
    for (const char* place : {"efi", "boot/efi", "boot"}) {
      if (std::filesystem::is_directory(root / place / marker)) return root / place;
    }
  }
  throw NoEsp(root.string() + " has no efi, boot/efi or boot directory; create one, or give --esp-path");
}

}  // namespace

Path find_esp(const std::optional<Path>& root) {
  if (root) return find_esp_under(*root);
  if (const std::string chosen = environment("SYSTEMD_ESP_PATH"); !chosen.empty()) return chosen;
  for (const char* path : {"/efi", "/boot", "/boot/efi"}) {
    const auto mount = mount_at(path);
    if (mount && (is_set("SYSTEMD_RELAX_ESP_CHECKS") ||
                  (mount->is_fat && (has_type(*mount, kEspType) || has_type(*mount, "0xef")))))
      return path;
  }
  throw NoEsp("no EFI system partition is mounted on /efi, /boot or /boot/efi; mount it, or give --esp-path");
}

std::optional<Path> find_xbootldr(const std::optional<Path>& root) {
  if (const std::string chosen = environment("SYSTEMD_XBOOTLDR_PATH"); !chosen.empty() && !root)
    return chosen;
  const Path boot = root.value_or("/") / "boot";
  const auto mount = mount_at(boot);
  if (mount && (is_set("SYSTEMD_RELAX_XBOOTLDR_CHECKS") || has_type(*mount, kXbootldrType))) return boot;
  return std::nullopt;
}

std::optional<GptPartition> gpt_partition_at(const Path& mount_point) {
  const auto mount = mount_at(mount_point);
  if (!mount || mount->device.node().starts_with("/dev/loop")) return std::nullopt;
  return mount->device.gpt_partition();
}

GptPartition gpt_partition_of(const Path& device_node) {
  struct stat facts {};
  const bool is_device = ::stat(device_node.c_str(), &facts) == 0 && S_ISBLK(facts.st_mode);
  const auto partition = is_device ? BlockDevice(facts.st_rdev).gpt_partition() : std::nullopt;
  if (!partition) throw Error(device_node.string() + " is no partition of a disk with a GPT");
  return *partition;
}

// libblkid looks at the disks itself where udev has made no link yet.
std::optional<Path> device_of_partition(const std::string& uuid) {
  const std::unique_ptr<char, decltype(&std::free)> node(
      blkid_evaluate_tag("PARTUUID", uuid.c_str(), nullptr), std::free);
  return node ? std::optional<Path>(node.get()) : std::nullopt;
}

// A mount that is attached nowhere needs no directory, and cannot outlive a crash of this program.
MountedEsp mount_esp(const std::string& uuid) {
  const auto device = device_of_partition(uuid);
  struct stat facts {};
  if (!device || ::stat(device->c_str(), &facts) != 0)
    throw Error(ErrorCode::NotFound, "its disk is missing");
  if (!equal_any_case(BlockDevice(facts.st_rdev).field("TYPE"), kEspType))
    throw Error(ErrorCode::BadLayout,
                device->string() + " is no EFI system partition; give it that type with fdisk");

  const Descriptor context(checked_call(::fsopen("vfat", FSOPEN_CLOEXEC), "cannot mount", *device));
  if (::fsconfig(context.get(), FSCONFIG_SET_STRING, "source", device->c_str(), 0) != 0 ||
      ::fsconfig(context.get(), FSCONFIG_CMD_CREATE, nullptr, nullptr, 0) != 0) {
    const std::string fix = errno == EINVAL ? "; format it with 'mkfs.vfat -F 32'" : "";
    throw Error(format_text("cannot mount {}: {}{}", device->native(), errno_failure().cause, fix));
  }
  const auto mount = std::make_shared<Descriptor>(checked_call(
      ::fsmount(context.get(), FSMOUNT_CLOEXEC, MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV | MOUNT_ATTR_NOEXEC),
      "cannot mount", *device));
  return {format_text("/proc/self/fd/{}/.", mount->get()), gpt_partition_of(*device), mount};
}

}  // namespace tally
