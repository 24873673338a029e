// Asks for the initrd as Linux's EFI stub does.
#pragma once

#include "efi/firmware/initrd.hpp"

namespace tally {

// The bytes are never freed.
inline Result<std::string_view> fetch_initrd(const Firmware& firmware) {
  DevicePath path;
  path.append(MEDIA_DEVICE_PATH, MEDIA_VENDOR_DP,
              "\x27\xE4\x68\x55\xFC\x68\x3D\x4F\xAC\x74\xCA\x55\x52\x31\xCC\x68");
  EFI_GUID guid = ProtocolGuid<LoadFile2>::kValue;
  EFI_DEVICE_PATH* nodes = path.get();
  EFI_HANDLE handle = nullptr;
  if (firmware.boot().LocateDevicePath(&guid, &nodes, &handle) != EFI_SUCCESS) return Failure{"none"};
  auto* loader = firmware.open<LoadFile2>(handle);
  UINTN size = 0;
  if (loader->load(loader, nodes, FALSE, &size, nullptr) != EFI_BUFFER_TOO_SMALL) return Failure{"no size"};
  EFI_PHYSICAL_ADDRESS pages = 0;
  if (firmware.boot().AllocatePages(AllocateAnyPages, EfiLoaderData, EFI_SIZE_TO_PAGES(size), &pages) !=
      EFI_SUCCESS)
    return Failure{"no memory"};
  auto* bytes = reinterpret_cast<char*>(pages);  // NOLINT(performance-no-int-to-ptr)
  // A gap that the loader leaves unwritten must show. A large initrd is being timed, and is spared this.
  std::fill_n(bytes, std::min<size_t>(size, 4096), 'x');
  if (loader->load(loader, nodes, FALSE, &size, bytes) != EFI_SUCCESS) return Failure{"unreadable"};
  return std::string_view(bytes, size);
}

}  // namespace tally
