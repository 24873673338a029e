#include "efi/firmware/uefi.hpp"

#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {

std::vector<EFI_HANDLE> Firmware::handles_with(EFI_GUID protocol) const {
  UINTN count = 0;
  EFI_HANDLE* found = nullptr;
  if (boot().LocateHandleBuffer(ByProtocol, &protocol, nullptr, &count, &found) != EFI_SUCCESS) return {};
  std::vector<EFI_HANDLE> handles(found, found + count);
  boot().FreePool(static_cast<void*>(found));
  return handles;
}

const void* Firmware::table(const EFI_GUID& guid) const {
  for (UINTN i = 0; i < system.NumberOfTableEntries; ++i) {
    const EFI_CONFIGURATION_TABLE& entry = system.ConfigurationTable[i];
    if (__builtin_memcmp(&entry.VendorGuid, &guid, sizeof guid) == 0) return entry.VendorTable;
  }
  return nullptr;
}

std::string_view Firmware::table_bytes(const EFI_GUID& guid, size_t size) const {
  const auto* start = static_cast<const char*>(table(guid));
  return {start, start == nullptr ? 0 : size};
}

void Firmware::print(std::string_view text) const {
  std::u16string wide_text = to_utf16(text);
  if (system.ConOut != nullptr) system.ConOut->OutputString(system.ConOut, wide(wide_text));
}

void Firmware::set_watchdog(UINTN seconds) const {
  // The lower codes are the firmware's.
  constexpr UINT64 kWatchdogCode = 0x10000;
  boot().SetWatchdogTimer(seconds, kWatchdogCode, 0, nullptr);
}

Failure to_failure(EFI_STATUS status) {
  switch (status) {
    case EFI_NOT_FOUND: return {"not found", Failure::Kind::NotFound};
    case EFI_LOAD_ERROR: return {"load error"};
    case EFI_INVALID_PARAMETER: return {"invalid parameter"};
    case EFI_UNSUPPORTED: return {"unsupported"};
    case EFI_DEVICE_ERROR: return {"device error"};
    case EFI_WRITE_PROTECTED: return {"write-protected"};
    case EFI_OUT_OF_RESOURCES: return {"out of memory or space"};
    case EFI_VOLUME_CORRUPTED: return {"the file system is damaged"};
    case EFI_VOLUME_FULL: return {"the partition is full"};
    case EFI_ACCESS_DENIED: return {"access denied"};
    case EFI_ABORTED: return {"aborted"};
    case EFI_SECURITY_VIOLATION: return {"security violation"};
    default: return {concat({"EFI status 0x", hexadecimal(status, 16)})};
  }
}

Status to_status(EFI_STATUS status) {
  if (status == EFI_SUCCESS) return Done{};
  return to_failure(status);
}

std::string narrow(const CHAR16* text) {
  return text == nullptr ? std::string() : to_utf8(reinterpret_cast<const char16_t*>(text));
}

}  // namespace tally
