#include "efi/firmware/file_image.hpp"

#include <utility>

#include "efi/firmware/device_path.hpp"
#include "efi/firmware/shim.hpp"
#include "efi/firmware/tpm.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {

FileImage::~FileImage() {
  if (handle_ != nullptr) firmware_.boot().UnloadImage(handle_);
}

Status FileImage::load() {
  if (auto offered = initrd_.offer(entry_); !offered) return offered;
  if (auto installed = devicetree_.install(volume_, entry_); !installed) return installed;
  const EFI_STATUS status = load_verified_image(firmware_, volume_, entry_.image, handle_);
  if (status == EFI_SUCCESS) return Done{};
  const bool refused = status == EFI_SECURITY_VIOLATION || status == EFI_ACCESS_DENIED;
  return failure(refused ? "refused by Secure Boot" : "truncated or not an EFI program", status);
}

Failure FileImage::start(std::string_view options) {
  // Kernels before 5.8 know no LoadFile2 and fetch their initrds by name.
  std::string command_line;
  for (const std::string& initrd : entry_.initrds) {
    append_words(command_line, concat({"initrd=", replace_all(initrd, '/', '\\')}));
  }
  append_words(command_line, options);
  std::string load_options = to_utf16_bytes(command_line);

  auto* image = firmware_.open<EFI_LOADED_IMAGE>(handle_);
  if (image == nullptr) return failure("was not loaded", EFI_LOAD_ERROR);
  if (entry_.kind == EntryKind::UkiFile) hide_counter(*image);
  if (!command_line.empty()) {
    // A full event log must not stop a boot. Whatever is sealed to this register stays shut, which is safe.
    if (const Status measured = Tpm(firmware_).measure_options(load_options); !measured) {
      firmware_.print(concat({"cannot measure the options: ", measured.cause(), "\r\n"}));
    }
    image->LoadOptions = load_options.data();
    image->LoadOptionsSize = static_cast<UINT32>(load_options.size());
  }
  const EFI_STATUS status = firmware_.boot().StartImage(handle_, nullptr, nullptr);
  // The firmware unloads a program that returns.
  handle_ = nullptr;
  if (initrd_.read_failure()) return *initrd_.read_failure();
  if (status == EFI_SUCCESS) return {concat({image_role(entry_), " exited: ", entry_.image})};
  return failure("returned an error", status);
}

// systemd's stub finds its add-ons by its file's name without the counter, but looks for that at the first
// '+'. Debian's versions have one, so a trial would run without the add-ons that its blessing then brings in.
void FileImage::hide_counter(EFI_LOADED_IMAGE& image) const {
  const EntryName name = EntryName::parse(entry_.file.disk_name);
  if (!name.counter || !contains(name.stem, "+")) return;
  DevicePath path;
  path.append_file(concat({entry_.file.directory, "/", name.id()}));
  // Whoever loaded the image frees its path.
  void* copy = nullptr;
  if (firmware_.boot().AllocatePool(EfiBootServicesData, path.size(), &copy) != EFI_SUCCESS) return;
  firmware_.boot().CopyMem(copy, path.get(), path.size());
  firmware_.boot().FreePool(std::exchange(image.FilePath, static_cast<EFI_DEVICE_PATH*>(copy)));
}

Failure FileImage::failure(std::string_view what, EFI_STATUS status) const {
  return {concat({image_role(entry_), " ", what, ": ", entry_.image, " (", to_failure(status).cause, ")"})};
}

}  // namespace tally
