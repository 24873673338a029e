#include "efi/firmware/platform.hpp"

#if defined(__x86_64__)
#include <cpuid.h>
#endif

#include "efi/firmware/tpm.hpp"
#include "shared/bytes.hpp"
#include "shared/smbios.hpp"

namespace tally {
namespace {

#if defined(__x86_64__)
struct ProcessorLeaf {
  uint32_t a = 0;
  uint32_t b = 0;
  uint32_t c = 0;
  uint32_t d = 0;
};

// A leaf that the processor lacks reads as zero.
ProcessorLeaf ask_processor(uint32_t number) {
  ProcessorLeaf leaf;
  __get_cpuid_count(number, 0, &leaf.a, &leaf.b, &leaf.c, &leaf.d);
  return leaf;
}

bool has_hypervisor() {
  return ask_processor(1).c >> 31 != 0;
}

bool has_encrypted_memory() {
  constexpr uint32_t kTdxLeaf = 0x21;
  constexpr uint32_t kIntelTdxStart = 0x65746E49;
  constexpr uint32_t kSevLeaf = 0x8000001F;
  constexpr uint32_t kSevStatusRegister = 0xC0010131;
  if (!has_hypervisor()) return false;
  if (ask_processor(kTdxLeaf).b == kIntelTdxStart) return true;
  if ((ask_processor(kSevLeaf).a & 2) == 0) return false;
  uint32_t status = 0;
  asm volatile("rdmsr" : "=a"(status) : "c"(kSevStatusRegister) : "rdx");
  return (status & 1) != 0;
}
#elif defined(__aarch64__)
bool has_hypervisor() {
  return false;
}

bool has_encrypted_memory() {
  return false;
}
#endif

}  // namespace

// A newer U-Boot can claim to store variables for Linux, and then keeps them only in memory.
bool loses_variables(const Firmware& firmware) {
  constexpr EFI_GUID kRuntimeProperties{
      0xeb66918a, 0x7eef, 0x402a, {0x84, 0x2e, 0x93, 0x1d, 0x21, 0xc3, 0x8a, 0xe9}};
  constexpr uint32_t kSupportsSetVariable = 0x40;
  const std::string_view properties = firmware.table_bytes(kRuntimeProperties, 8);
  return (!properties.empty() && (read_number<uint32_t>(properties, 4) & kSupportsSetVariable) == 0) ||
         narrow(firmware.system.FirmwareVendor) == "Das U-Boot";
}

bool has_failed_firmware_update(const Firmware& firmware) {
  constexpr EFI_GUID kResourceTable{
      0xb122a263, 0x3661, 0x4f68, {0x99, 0x29, 0x78, 0xf8, 0xb0, 0xd6, 0x21, 0x80}};
  constexpr size_t kTableHeaderBytes = 16;
  constexpr size_t kResourceBytes = 40;
  constexpr uint32_t kSystemFirmware = 1;
  const size_t resources = read_number<uint32_t>(firmware.table_bytes(kResourceTable, kTableHeaderBytes), 0);
  const std::string_view table =
      firmware.table_bytes(kResourceTable, kTableHeaderBytes + resources * kResourceBytes);
  for (size_t at = kTableHeaderBytes; at < table.size(); at += kResourceBytes) {
    if (read_number<uint32_t>(table, at + 16) == kSystemFirmware &&
        read_number<uint32_t>(table, at + 36) != 0)
      return true;
  }
  return false;
}

bool runs_in_virtual_machine(std::string_view smbios_table) {
  constexpr size_t kSecondExtensionByte = 0x13;
  constexpr uint8_t kIsVirtual = 1 << 4;
  for (const SmbiosStructure& firmware : smbios_structures(smbios_table, SmbiosType::Firmware)) {
    if ((read_number<uint8_t>(firmware.fields, kSecondExtensionByte) & kIsVirtual) != 0) return true;
  }
  return has_hypervisor();
}

bool is_confidential(const Firmware& firmware) {
  return Tpm(firmware).is_confidential() || has_encrypted_memory();
}

bool has_bitlocker_volume(const Firmware& firmware) {
  constexpr size_t kSignatureOffset = 3;
  for (EFI_HANDLE device : firmware.handles<EFI_DISK_IO>()) {
    const auto* blocks = firmware.open<EFI_BLOCK_IO>(device);
    auto* reader = firmware.open<EFI_DISK_IO>(device);
    if (blocks == nullptr || reader == nullptr || blocks->Media->LogicalPartition == FALSE) continue;
    std::string signature(8, '\0');
    const EFI_STATUS status = reader->ReadDisk(reader, blocks->Media->MediaId, kSignatureOffset,
                                               signature.size(), signature.data());
    if (status == EFI_SUCCESS && signature == "-FVE-FS-") return true;
  }
  return false;
}

}  // namespace tally
