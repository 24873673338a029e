// Stands in for a kernel: prints what the loader gave it, then powers off. With stand-in=error in its options
// it returns, with stand-in=hang it hangs, and one-shot=ID and sysfail=ID set those entries. As a driver, it
// says that it ran. By its file's name, it also stays and hooks the firmware, calls Exit, or crashes.
#include "efi/firmware/devicetree.hpp"
#include "efi/firmware/initrd.hpp"
#include "efi/firmware/nvram.hpp"
#include "efi/firmware/random_seed.hpp"
#include "efi/firmware/runtime.hpp"
#include "efi/firmware/tpm.hpp"
#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"
#include "test/firmware/initrd_client.hpp"

namespace tally {
namespace {

std::string in_hex(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) text += hexadecimal(static_cast<uint8_t>(byte), 2);
  return text;
}

// TPM2_PCR_Read of the SHA-256 registers 5 and 12.
std::string read_pcrs(Tcg2& tpm) {
  constexpr std::string_view kCommand("\x80\x01\0\0\0\x14\0\0\x01\x7E\0\0\0\x01\0\x0B\x03\x20\x10\0", 20);
  std::string reply(96, '\0');
  if (tpm.submit(&tpm, kCommand.size(), kCommand.data(), 96, reply.data()) != EFI_SUCCESS)
    return "unreadable";
  return concat({in_hex(reply.substr(30, 32)), " ", in_hex(reply.substr(64, 32))});
}

EFI_GET_VARIABLE g_get_variable = nullptr;

EFIAPI EFI_STATUS get_variable(CHAR16* name, EFI_GUID* vendor, UINT32* attributes, UINTN* size, void* data) {
  return g_get_variable(name, vendor, attributes, size, data);
}

EFI_STATUS run_as_driver(const Firmware& firmware, std::string_view name) {
  firmware.print("the driver has run\r\n");
  if (contains(name, "crashes")) __builtin_trap();
  if (contains(name, "exits")) firmware.boot().Exit(firmware.self, EFI_UNSUPPORTED, 0, nullptr);
  if (!contains(name, "stays")) return EFI_ABORTED;
  g_get_variable = std::exchange(firmware.runtime().GetVariable, get_variable);
  return EFI_SUCCESS;
}

}  // namespace

EFI_STATUS run(const Firmware& firmware) {
  const auto tell = [&](std::string_view key, std::string_view value) {
    firmware.print(concat({"stand-in: ", key, "=", printable(value), "\r\n"}));
  };
  const auto* self = firmware.open<EFI_LOADED_IMAGE>(firmware.self);
  if (const std::string name = DevicePath(self->FilePath).file_name(); contains(name, "drivers"))
    return run_as_driver(firmware, name);
  const std::string options =
      from_utf16_bytes({static_cast<const char*>(self->LoadOptions), self->LoadOptionsSize});
  tell("image", DevicePath(self->FilePath).file_name());
  tell("options", options);
  const auto initrd = fetch_initrd(firmware);
  tell("initrd", initrd ? *initrd : initrd.cause());

  Nvram nvram(firmware);
  for (const Variable& variable : {var::kEntrySelected, var::kBootCountPath, var::kEntryOneShot}) {
    if (const auto text = nvram.get_text(variable)) tell(variable.name, *text);
  }
  if (const auto report = nvram.get(var::kReport)) tell(var::kReport.name, replace_all(*report, '\n', ';'));
  if (contains(options, "stand-in=error")) return EFI_LOAD_ERROR;
  while (contains(options, "stand-in=hang")) firmware.boot().Stall(1'000'000);

  if (const auto* tree = static_cast<const char*>(firmware.table(kDevicetreeTable)))
    tell("devicetree", {tree + 4, 8});
  if (const auto* seed = static_cast<const char*>(firmware.table(kRandomSeedTable)))
    tell("seed", in_hex({seed, 36}));
  if (auto* tpm = firmware.locate<Tcg2>()) tell("pcrs", read_pcrs(*tpm));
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
    if (word.starts_with("sysfail=") && !nvram.set_text(var::kEntrySysFail, split(word, '=').back()))
      return EFI_ABORTED;
  }
  firmware.print("stand-in powers off\r\n");
  firmware.runtime().ResetSystem(EfiResetShutdown, EFI_SUCCESS, 0, nullptr);
  return EFI_ABORTED;
}

}  // namespace tally
