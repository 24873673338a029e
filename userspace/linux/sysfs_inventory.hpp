#pragma once

#include <vector>

#include "shared/watchdog/board.hpp"
#include "userspace/base/error.hpp"

namespace tally {

// The firmware's tables and the PCI functions, as Linux shows them. Only root can read most of that.
class SysfsInventory final : public Inventory {
 public:
  explicit SysfsInventory(Path sysfs);

  std::string acpi_table(std::string_view signature) override;
  std::string smbios_table() override;
  size_t pci_functions() override { return pci_.size(); }
  uint32_t pci_config(size_t function, uint32_t offset) override;

 private:
  Path sysfs_;
  std::vector<Path> pci_;
};

}  // namespace tally
