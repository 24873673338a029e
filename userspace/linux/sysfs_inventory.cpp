#include "userspace/linux/sysfs_inventory.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

std::string read_firmware_table(const Path& path) {
  constexpr size_t kMaxTableBytes = size_t{1024} * 1024;
  const auto file = Descriptor::open(path, O_RDONLY);
  const auto bytes = file ? file->read(kMaxTableBytes) : file.failure();
  return bytes ? *bytes : "";
}

}  // namespace

SysfsInventory::SysfsInventory(Path sysfs)
    : sysfs_(std::move(sysfs)), pci_(list_directory(sysfs_ / "bus/pci/devices")) {}

std::string SysfsInventory::acpi_table(std::string_view signature) {
  return read_firmware_table(sysfs_ / "firmware/acpi/tables" / signature);
}

std::string SysfsInventory::smbios_table() {
  return read_firmware_table(sysfs_ / "firmware/dmi/tables/DMI");
}

uint32_t SysfsInventory::pci_config(size_t function, uint32_t offset) {
  const auto file = Descriptor::open(pci_[function] / "config", O_RDONLY);
  uint32_t value = 0;
  return file && ::pread(file->get(), &value, sizeof value, offset) == sizeof value ? value : UINT32_MAX;
}

}  // namespace tally
