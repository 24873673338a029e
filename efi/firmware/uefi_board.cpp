#include "efi/firmware/uefi_board.hpp"

#include "shared/bytes.hpp"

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

std::string_view bytes_at(uint64_t address, size_t size) {
  if (address == 0) return {};
  return {reinterpret_cast<const char*>(address), size};  // NOLINT(performance-no-int-to-ptr)
}

constexpr size_t kAcpiHeaderBytes = 36;

std::string_view acpi_table_at(uint64_t address) {
  return bytes_at(address, read_number<uint32_t>(bytes_at(address, kAcpiHeaderBytes), 4));
}

EFI_PCI_IO_PROTOCOL_WIDTH pci_width(Width width) {
  return static_cast<EFI_PCI_IO_PROTOCOL_WIDTH>(static_cast<int>(width) - static_cast<int>(Width::Byte));
}

}  // namespace

std::string UefiBoard::acpi_table(std::string_view signature) {
  constexpr size_t kExtendedTableOffset = 24;
  const std::string_view root = firmware_.table_bytes(ACPI_20_TABLE_GUID, kAcpiHeaderBytes);
  const std::string_view index = acpi_table_at(read_number<uint64_t>(root, kExtendedTableOffset));
  for (size_t offset = kAcpiHeaderBytes; offset + sizeof(uint64_t) <= index.size();
       offset += sizeof(uint64_t)) {
    const std::string_view table = acpi_table_at(read_number<uint64_t>(index, offset));
    if (table.starts_with(signature)) return std::string(table);
  }
  return {};
}

std::string UefiBoard::smbios_table() {
  constexpr size_t kMaxTableBytes = size_t{1024} * 1024;
  if (const std::string_view entry = firmware_.table_bytes(SMBIOS3_TABLE_GUID, 24); !entry.empty()) {
    return std::string(bytes_at(read_number<uint64_t>(entry, 16),
                                std::min<size_t>(read_number<uint32_t>(entry, 12), kMaxTableBytes)));
  }
  const std::string_view entry = firmware_.table_bytes(SMBIOS_TABLE_GUID, 28);
  return std::string(bytes_at(read_number<uint32_t>(entry, 24), read_number<uint16_t>(entry, 22)));
}

size_t UefiBoard::pci_functions() {
  if (!pci_.empty()) return pci_.size();
  for (EFI_HANDLE handle : firmware_.handles<EFI_PCI_IO_PROTOCOL>()) {
    if (auto* pci = firmware_.open<EFI_PCI_IO_PROTOCOL>(handle)) pci_.push_back(pci);
  }
  return pci_.size();
}

uint64_t UefiBoard::read(const Register& where) {
  switch (where.width) {
    case Width::Byte: return read_word<uint8_t>(where);
    case Width::Word: return read_word<uint16_t>(where);
    case Width::DoubleWord: return read_word<uint32_t>(where);
  }
  __builtin_unreachable();
}

void UefiBoard::write(const Register& where, uint64_t value) {
  switch (where.width) {
    case Width::Byte: return write_word<uint8_t>(where, value);
    case Width::Word: return write_word<uint16_t>(where, value);
    case Width::DoubleWord: return write_word<uint32_t>(where, value);
  }
}

uint32_t UefiBoard::pci_config(size_t function, uint32_t offset) {
  EFI_PCI_IO_PROTOCOL* pci = pci_[function];
  uint32_t value = 0;
  return pci->Pci.Read(pci, EfiPciIoWidthUint32, offset, 1, &value) == EFI_SUCCESS ? value : UINT32_MAX;
}

bool UefiBoard::set_pci_config(size_t function, uint32_t offset, Width width, uint32_t value) {
  EFI_PCI_IO_PROTOCOL* pci = pci_[function];
  return pci->Pci.Write(pci, pci_width(width), offset, 1, &value) == EFI_SUCCESS;
}

bool UefiBoard::write_pci_memory(size_t function, uint32_t offset, Width width, uint32_t value) {
  EFI_PCI_IO_PROTOCOL* pci = pci_[function];
  return pci->Attributes(pci, EfiPciIoAttributeOperationEnable, EFI_PCI_IO_ATTRIBUTE_MEMORY, nullptr) ==
             EFI_SUCCESS &&
         pci->Mem.Write(pci, pci_width(width), 0, offset, 1, &value) == EFI_SUCCESS;
}

uint64_t UefiBoard::counter_frequency() {
  uint64_t hertz = 0;
#if defined(__aarch64__)
  asm("mrs %0, cntfrq_el0" : "=r"(hertz));
#endif
  return hertz;
}

}  // namespace tally
