#include "userspace/platform/mounts.hpp"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <systemd/sd-device.h>

#include <cstdlib>
#include <memory>

#include "shared/gpt.hpp"
#include "shared/settings.hpp"
#include "userspace/platform/files.hpp"

namespace tally {
namespace {

std::string probe_partition_type(const char* device) {
  const std::unique_ptr<blkid_struct_probe, decltype(&blkid_free_probe)> probe(
      blkid_new_probe_from_filename(device), blkid_free_probe);
  const char* type = nullptr;
  const bool found = probe && blkid_probe_enable_partitions(probe.get(), 1) == 0 &&
                     blkid_probe_set_partitions_flags(probe.get(), BLKID_PARTS_ENTRY_DETAILS) == 0 &&
                     blkid_do_safeprobe(probe.get()) == 0 &&
                     blkid_probe_lookup_value(probe.get(), "PART_ENTRY_TYPE", &type, nullptr) == 0;
  return found ? type : "";
}

// Anyone may ask udev; only root can probe the device, but that works without udev.
std::string partition_type(dev_t number) {
  sd_device* opened = nullptr;
  if (sd_device_new_from_devnum(&opened, 'b', number) < 0) return "";
  const std::unique_ptr<sd_device, decltype(&sd_device_unref)> device(opened, sd_device_unref);
  const char* text = nullptr;
  if (sd_device_get_property_value(device.get(), "ID_PART_ENTRY_TYPE", &text) >= 0) return text;
  return sd_device_get_devname(device.get(), &text) >= 0 ? probe_partition_type(text) : "";
}

struct Mount {
  bool is_fat = false;
  std::string partition_type;
};

// Nothing unless a file system is mounted right there.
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
  return Mount{file_system.f_type == MSDOS_SUPER_MAGIC, partition_type(self.st_dev)};
}

std::string environment(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

}  // namespace

Path find_esp() {
  if (const std::string chosen = environment("SYSTEMD_ESP_PATH"); !chosen.empty()) return chosen;
  const bool relaxed = parse_boolean(environment("SYSTEMD_RELAX_ESP_CHECKS")).value_or(false);
  for (const char* path : {"/efi", "/boot", "/boot/efi"}) {
    const auto mount = mount_at(path);
    if (!mount) continue;
    const bool has_type = equal_any_case(mount->partition_type, kEspType) || mount->partition_type == "0xef";
    if (relaxed || (mount->is_fat && has_type)) return path;
  }
  throw Error("no EFI system partition is mounted on /efi, /boot or /boot/efi; mount it, or give --esp-path");
}

std::optional<Path> find_xbootldr() {
  if (const std::string chosen = environment("SYSTEMD_XBOOTLDR_PATH"); !chosen.empty()) return chosen;
  const auto mount = mount_at("/boot");
  const bool relaxed = parse_boolean(environment("SYSTEMD_RELAX_XBOOTLDR_CHECKS")).value_or(false);
  if (mount && (relaxed || equal_any_case(mount->partition_type, kXbootldrType))) return "/boot";
  return std::nullopt;
}

}  // namespace tally
