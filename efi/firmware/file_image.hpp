#pragma once

#include "efi/firmware/devicetree.hpp"
#include "efi/firmware/initrd.hpp"
#include "efi/machine.hpp"

namespace tally {

// An entry's kernel or program, loaded and verified by the firmware. The entry must outlive it.
class FileImage final : public Image {
 public:
  FileImage(const Firmware& firmware, FileVolume& volume, const Entry& entry)
      : firmware_(firmware),
        volume_(volume),
        entry_(entry),
        initrd_(firmware, volume),
        devicetree_(firmware) {}
  FileImage(const FileImage&) = delete;
  FileImage& operator=(const FileImage&) = delete;
  ~FileImage() override;

  Status load();
  Failure start(std::string_view options) override;

 private:
  void hide_counter(EFI_LOADED_IMAGE& image) const;
  Failure failure(std::string_view what, EFI_STATUS status) const;

  const Firmware& firmware_;
  FileVolume& volume_;
  const Entry& entry_;
  Initrd initrd_;
  InstalledDevicetree devicetree_;
  EFI_HANDLE handle_ = nullptr;
};

}  // namespace tally
