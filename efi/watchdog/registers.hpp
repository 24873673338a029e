// Device registers: PCI configuration space, I/O ports and memory.
#pragma once

#include <cstdint>
#include <optional>

#include "efi/firmware/uefi.hpp"
#include "efi/watchdog/wdat_table.hpp"

namespace tally {

constexpr uint16_t kIntel = 0x8086;

uint64_t read_register(const Register& where);
void write_register(const Register& where, uint64_t value);

class PciDevice {
 public:
  static std::optional<PciDevice> find(const Firmware& firmware, uint16_t vendor,
                                       bool (*is_wanted)(uint16_t device));

  // Reads from the configuration space. A failed read returns all ones, as on the bus itself.
  uint32_t config(uint32_t offset) const;
  bool set_config(uint32_t offset, EFI_PCI_IO_PROTOCOL_WIDTH width, uint32_t value) const;
  bool enable_memory() const;
  // Writes at `offset` within the range of the first base address register.
  bool write_memory(uint32_t offset, EFI_PCI_IO_PROTOCOL_WIDTH width, uint32_t value) const;

 private:
  explicit PciDevice(EFI_PCI_IO_PROTOCOL* pci) : pci_(pci) {}

  EFI_PCI_IO_PROTOCOL* pci_;
};

}  // namespace tally
