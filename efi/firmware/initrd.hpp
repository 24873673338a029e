// Offers an entry's initrds to Linux, through LoadFile2 on the device path that its EFI stub looks for.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "efi/firmware/device_path.hpp"
#include "efi/firmware/file_volume.hpp"
#include "efi/initrd_layout.hpp"

namespace tally {

struct LoadFile2 {
  EFI_STATUS(EFIAPI* load)
  (LoadFile2* self, EFI_DEVICE_PATH* path, BOOLEAN boot_policy, UINTN* size, void* buffer);
};

TALLYBOOT_PROTOCOL(LoadFile2, {0x4006c0c1, 0xfcb3, 0x403e, {0x99, 0x6d, 0x4a, 0x6c, 0x87, 0x24, 0xe0, 0x6d}});

// The files are read straight into the kernel's buffer, so the loader needs no memory for them.
class Initrd : private LoadFile2 {
 public:
  Initrd(const Firmware& firmware, FileVolume& volume);
  Initrd(const Initrd&) = delete;
  Initrd& operator=(const Initrd&) = delete;
  ~Initrd();

  // Offers the entry's initrds and extras to the kernel, unless all are empty. The entry must outlive this.
  Status offer(const Entry& entry);
  // Returns why the kernel could not have the files, if it asked for them and a read failed.
  const std::optional<Failure>& read_failure() const { return read_failure_; }

 private:
  static EFIAPI EFI_STATUS serve(LoadFile2* self, EFI_DEVICE_PATH* path, BOOLEAN boot_policy, UINTN* size,
                                 void* buffer);
  EFI_STATUS fill(std::span<char> buffer);
  Status install();

  const Firmware& firmware_;
  FileVolume& volume_;
  DevicePath path_;
  InitrdLayout layout_;
  EFI_HANDLE handle_ = nullptr;
  // This is an earlier loader's offer, which the destructor puts back.
  LoadFile2* displaced_ = nullptr;
  std::optional<Failure> read_failure_;
};

}  // namespace tally
