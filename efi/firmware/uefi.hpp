// gnu-efi's declarations, and the few helpers that every wrapper needs.
#pragma once

extern "C" {
#include <efi.h>
}

#include <string>
#include <string_view>
#include <vector>

#include "shared/result.hpp"

namespace tally {

// This is specialised for each protocol, so that asking for one without a GUID does not compile.
template <typename Protocol>
struct ProtocolGuid;

#define TALLYBOOT_PROTOCOL(Protocol, ...)           \
  template <>                                       \
  struct ProtocolGuid<Protocol> {                   \
    static constexpr EFI_GUID kValue = __VA_ARGS__; \
  }

TALLYBOOT_PROTOCOL(EFI_BLOCK_IO, EFI_BLOCK_IO_PROTOCOL_GUID);
TALLYBOOT_PROTOCOL(EFI_DEVICE_PATH, EFI_DEVICE_PATH_PROTOCOL_GUID);
TALLYBOOT_PROTOCOL(EFI_DISK_IO, EFI_DISK_IO_PROTOCOL_GUID);
TALLYBOOT_PROTOCOL(EFI_LOADED_IMAGE, EFI_LOADED_IMAGE_PROTOCOL_GUID);
TALLYBOOT_PROTOCOL(EFI_PCI_IO_PROTOCOL, EFI_PCI_IO_PROTOCOL_GUID);
TALLYBOOT_PROTOCOL(EFI_SIMPLE_FILE_SYSTEM_PROTOCOL, EFI_SIMPLE_FILE_SYSTEM_PROTOCOL_GUID);

// The specification has the firmware allow a boot option this long.
constexpr UINTN kFirmwareWatchdogSeconds = 300;

struct Firmware {
  EFI_HANDLE self;
  EFI_SYSTEM_TABLE& system;

  EFI_BOOT_SERVICES& boot() const { return *system.BootServices; }
  EFI_RUNTIME_SERVICES& runtime() const { return *system.RuntimeServices; }

  // Returns the handle's instance of the protocol, or null if it has none.
  template <typename Protocol>
  Protocol* open(EFI_HANDLE handle) const {
    EFI_GUID guid = ProtocolGuid<Protocol>::kValue;
    void* protocol = nullptr;
    if (boot().HandleProtocol(handle, &guid, &protocol) != EFI_SUCCESS) return nullptr;
    return static_cast<Protocol*>(protocol);
  }

  template <typename Protocol>
  std::vector<EFI_HANDLE> handles() const {
    return handles_with(ProtocolGuid<Protocol>::kValue);
  }

  // Returns the first instance on any handle, or null if there is none.
  template <typename Protocol>
  Protocol* locate() const {
    const std::vector<EFI_HANDLE> all = handles<Protocol>();
    return all.empty() ? nullptr : open<Protocol>(all.front());
  }

  std::vector<EFI_HANDLE> handles_with(EFI_GUID protocol) const;
  // Returns the configuration table with that GUID, or null if the firmware has none.
  const void* table(const EFI_GUID& guid) const;
  // Returns the first bytes of that table, or none.
  std::string_view table_bytes(const EFI_GUID& guid, size_t size) const;
  void print(std::string_view text) const;
  // Restarts the firmware's own watchdog. Zero turns it off.
  void set_watchdog(UINTN seconds) const;
};

Failure to_failure(EFI_STATUS status);
Status to_status(EFI_STATUS status);

// UEFI takes mutable pointers even where it only reads.
inline CHAR16* wide(std::u16string& text) {
  return reinterpret_cast<CHAR16*>(text.data());
}

std::string narrow(const CHAR16* text);

}  // namespace tally
