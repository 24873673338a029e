#include "efi/watchdog/registers.hpp"

namespace tally {
namespace {

template <typename Word>
volatile Word& memory_at(uint64_t address) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): UEFI maps memory one to one.
  return *reinterpret_cast<volatile Word*>(address);
}

// Only x86 has I/O ports. Elsewhere they read as zero.
template <typename Word>
Word read_word(const Register& where) {
  if (where.space == AddressSpace::Memory) return memory_at<Word>(where.address);
  Word value = 0;
#if defined(__x86_64__)
  asm volatile("in %1, %0" : "=a"(value) : "d"(static_cast<uint16_t>(where.address)));
#endif
  return value;
}

template <typename Word>
void write_word(const Register& where, uint64_t value) {
  if (where.space == AddressSpace::Memory) {
    memory_at<Word>(where.address) = static_cast<Word>(value);
    return;
  }
#if defined(__x86_64__)
  asm volatile("out %0, %1" : : "a"(static_cast<Word>(value)), "d"(static_cast<uint16_t>(where.address)));
#endif
}

}  // namespace

uint64_t read_register(const Register& where) {
  switch (where.width) {
    case Width::Byte: return read_word<uint8_t>(where);
    case Width::Word: return read_word<uint16_t>(where);
    case Width::DoubleWord: return read_word<uint32_t>(where);
  }
  __builtin_unreachable();
}

void write_register(const Register& where, uint64_t value) {
  switch (where.width) {
    case Width::Byte: return write_word<uint8_t>(where, value);
    case Width::Word: return write_word<uint16_t>(where, value);
    case Width::DoubleWord: return write_word<uint32_t>(where, value);
  }
}

std::optional<PciDevice> PciDevice::find(const Firmware& firmware, uint16_t vendor,
                                         bool (*is_wanted)(uint16_t)) {
  for (EFI_HANDLE handle : firmware.handles<EFI_PCI_IO_PROTOCOL>()) {
    const PciDevice device(firmware.open<EFI_PCI_IO_PROTOCOL>(handle));
    if (device.pci_ == nullptr) continue;
    const uint32_t ids = device.config(0);
    if (static_cast<uint16_t>(ids) == vendor && is_wanted(static_cast<uint16_t>(ids >> 16))) return device;
  }
  return std::nullopt;
}

uint32_t PciDevice::config(uint32_t offset) const {
  uint32_t value = 0;
  return pci_->Pci.Read(pci_, EfiPciIoWidthUint32, offset, 1, &value) == EFI_SUCCESS ? value : UINT32_MAX;
}

bool PciDevice::set_config(uint32_t offset, EFI_PCI_IO_PROTOCOL_WIDTH width, uint32_t value) const {
  return pci_->Pci.Write(pci_, width, offset, 1, &value) == EFI_SUCCESS;
}

bool PciDevice::enable_memory() const {
  return pci_->Attributes(pci_, EfiPciIoAttributeOperationEnable, EFI_PCI_IO_ATTRIBUTE_MEMORY, nullptr) ==
         EFI_SUCCESS;
}

bool PciDevice::write_memory(uint32_t offset, EFI_PCI_IO_PROTOCOL_WIDTH width, uint32_t value) const {
  return pci_->Mem.Write(pci_, width, 0, offset, 1, &value) == EFI_SUCCESS;
}

}  // namespace tally
