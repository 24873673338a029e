#pragma once

#include <optional>

#include "efi/firmware/uefi.hpp"
#include "shared/watchdog/board.hpp"

namespace tally {

class UefiBoard final : public Board {
 public:
  explicit UefiBoard(const Firmware& firmware) : firmware_(firmware) {}

  std::string acpi_table(std::string_view signature) override;
  std::string smbios_table() override;
  size_t pci_functions() override;
  uint32_t pci_config(size_t function, uint32_t offset) override;

  uint64_t read(const Register& where) override;
  void write(const Register& where, uint64_t value) override;
  bool set_pci_config(size_t function, uint32_t offset, Width width, uint32_t value) override;
  bool write_pci_memory(size_t function, uint32_t offset, Width width, uint32_t value) override;
  void pause(uint32_t microseconds) override { firmware_.boot().Stall(microseconds); }
  uint64_t counter_frequency() override;

 private:
  const Firmware& firmware_;
  std::vector<EFI_PCI_IO_PROTOCOL*> pci_;
};

}  // namespace tally
