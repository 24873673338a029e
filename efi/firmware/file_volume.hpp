#pragma once

#include <memory>
#include <span>

#include "efi/firmware/uefi.hpp"
#include "shared/volume.hpp"

namespace tally {

// A partition, through the firmware's file system driver.
class FileVolume final : public Volume {
 public:
  struct Close {
    void operator()(EFI_FILE* file) const { file->Close(file); }
  };
  using File = std::unique_ptr<EFI_FILE, Close>;

  static Result<FileVolume> open(const Firmware& firmware, EFI_HANDLE device);

  EFI_HANDLE device() const { return device_; }
  // Fills all of `buffer` from the start of the file.
  Status read_into(std::string_view path, std::span<char> buffer);

  Result<std::vector<DirectoryItem>> list(std::string_view directory) override;
  Result<uint64_t> size_of(std::string_view path) override;
  Result<std::string> read(std::string_view path, uint64_t offset, size_t length) override;
  Status write(std::string_view path, std::string_view bytes) override;
  Status rename(std::string_view from, std::string_view to) override;
  Status remove(std::string_view path) override;

 private:
  FileVolume(EFI_HANDLE device, File root) : device_(device), root_(std::move(root)) {}

  Result<File> open_file(std::string_view path, uint64_t mode);

  EFI_HANDLE device_;
  File root_;
  // The directory that was listed last. The firmware finds its files sooner from there than from the root.
  File listed_;
  std::string listed_path_;
};

}  // namespace tally
