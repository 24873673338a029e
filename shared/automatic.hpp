// Entries that no file describes: the loader offers them for what it finds on the machine.
#pragma once

#include <array>
#include <string_view>

#include "shared/entry.hpp"
#include "shared/product.hpp"

namespace tally {

enum class Automatic { MacOs, Windows, Shell, FirmwareSetup, PowerOff, Reboot };

inline Entry automatic_entry(std::string_view id, std::string_view title, std::string_view image = {}) {
  Entry made;
  made.id = made.file.disk_name = made.file.name.stem = id;
  made.kind = EntryKind::Automatic;
  made.title = title;
  made.image = image;
  return made;
}

struct AutomaticEntry {
  Automatic what;
  std::string_view id;
  std::string_view title;
  // This is empty for an action, such as a reboot.
  std::string_view image;

  Entry entry() const { return automatic_entry(id, title, image); }
};

// The menu lists them in this order.
inline constexpr std::array kAutomaticEntries{
    AutomaticEntry{Automatic::MacOs, "auto-osx", "macOS", "/System/Library/CoreServices/boot.efi"},
    AutomaticEntry{Automatic::Windows, "auto-windows", "Windows Boot Manager",
                   "/EFI/Microsoft/Boot/bootmgfw.efi"},
    AutomaticEntry{Automatic::Shell, "auto-efi-shell", "EFI Shell", "/shell" TALLYBOOT_ARCHITECTURE ".efi"},
    AutomaticEntry{Automatic::FirmwareSetup, "auto-reboot-to-firmware-setup",
                   "Reboot Into Firmware Interface", ""},
    AutomaticEntry{Automatic::PowerOff, "auto-poweroff", "Power Off The System", ""},
    AutomaticEntry{Automatic::Reboot, "auto-reboot", "Reboot The System", ""},
};

}  // namespace tally
