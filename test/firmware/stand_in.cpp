// Stands in for a kernel: prints what the loader gave it, then powers off. Words in its options change that:
// stand-in=error and stand-in=exit return, stand-in=hang spins, and one-shot=ID asks for the next boot's
// entry.
#include "efi/firmware/initrd.hpp"
#include "efi/firmware/nvram.hpp"
#include "efi/firmware/runtime.hpp"
#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

std::string fetch_initrd(const Firmware& firmware) {
  DevicePath path;
  path.append(MEDIA_DEVICE_PATH, MEDIA_VENDOR_DP,
              "\x27\xE4\x68\x55\xFC\x68\x3D\x4F\xAC\x74\xCA\x55\x52\x31\xCC\x68");
  EFI_GUID guid = ProtocolGuid<LoadFile2>::kValue;
  EFI_DEVICE_PATH* nodes = path.get();
  EFI_HANDLE handle = nullptr;
  if (firmware.boot().LocateDevicePath(&guid, &nodes, &handle) != EFI_SUCCESS) return "none";
  auto* loader = firmware.open<LoadFile2>(handle);
  UINTN size = 0;
  if (loader->load(loader, nodes, FALSE, &size, nullptr) != EFI_BUFFER_TOO_SMALL) return "no size";
  std::string bytes(size, 'x');
  return loader->load(loader, nodes, FALSE, &size, bytes.data()) == EFI_SUCCESS ? bytes : "unreadable";
}

EFI_STATUS run(const Firmware& firmware) {
  const auto tell = [&](std::string_view key, std::string_view value) {
    firmware.print(concat({"stand-in: ", key, "=", printable(value), "\r\n"}));
  };
  const auto* self = firmware.open<EFI_LOADED_IMAGE>(firmware.self);
  const std::string options =
      from_utf16_bytes({static_cast<const char*>(self->LoadOptions), self->LoadOptionsSize});
  tell("image", DevicePath(self->FilePath).file_name());
  tell("options", options);
  tell("initrd", fetch_initrd(firmware));

  Nvram nvram(firmware);
  for (const Variable& variable : {var::kEntrySelected, var::kBootCountPath, var::kEntryOneShot}) {
    if (const auto text = nvram.get_text(variable)) tell(variable.name, *text);
  }
  if (const auto report = nvram.get(var::kReport)) tell(var::kReport.name, replace_all(*report, '\n', ';'));
  if (contains(options, "stand-in=error")) return EFI_LOAD_ERROR;
  if (contains(options, "stand-in=exit")) return EFI_SUCCESS;
  while (contains(options, "stand-in=hang")) asm volatile("hlt");

  for (const Variable& variable : {var::kInfo, var::kFirmwareInfo, var::kFirmwareType, var::kTimeInit,
                                   var::kTimeExec, var::kDevicePartUuid, var::kImageIdentifier}) {
    if (const auto text = nvram.get_text(variable)) tell(variable.name, *text);
  }
  if (const auto bits = nvram.get(var::kFeatures))
    tell(var::kFeatures.name, decimal(read_number<uint64_t>(*bits, 0)));
  if (const auto ids = nvram.get(var::kEntries)) {
    const std::u16string_view text(reinterpret_cast<const char16_t*>(ids->data()), ids->size() / 2);
    tell(var::kEntries.name, replace_all(to_utf8(text), '\0', ';'));
  }
  for (const std::string_view word : split(options, ' ')) {
    if (word.starts_with("one-shot=") && !nvram.set_text(var::kEntryOneShot, split(word, '=').back()))
      return EFI_ABORTED;
  }
  firmware.print("stand-in powers off\r\n");
  firmware.runtime().ResetSystem(EfiResetShutdown, EFI_SUCCESS, 0, nullptr);
  return EFI_ABORTED;
}

}  // namespace
}  // namespace tally

extern "C" EFI_STATUS efi_main(EFI_HANDLE self, EFI_SYSTEM_TABLE* system) {
  const tally::Firmware firmware{self, *system};
  tally::start_runtime(firmware);
  return tally::run(firmware);
}
