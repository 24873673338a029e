#pragma once

#include "efi/firmware/file_volume.hpp"
#include "shared/entry.hpp"

namespace tally {

constexpr EFI_GUID kDevicetreeTable{
    0xb1b621d5, 0xf19c, 0x41a5, {0x83, 0x0b, 0xd9, 0x15, 0x2c, 0x69, 0xaa, 0xe0}};

// An entry's devicetree, in place of the firmware's. Destroying it brings the firmware's back.
class InstalledDevicetree {
 public:
  explicit InstalledDevicetree(const Firmware& firmware)
      : firmware_(firmware), original_(firmware.table(kDevicetreeTable)) {}
  InstalledDevicetree(const InstalledDevicetree&) = delete;
  InstalledDevicetree& operator=(const InstalledDevicetree&) = delete;
  ~InstalledDevicetree();

  // Overlays go onto the entry's own tree, or else onto the firmware's. It does nothing for an entry with
  // neither a tree nor overlays.
  Status install(FileVolume& volume, const Entry& entry);

 private:
  Result<std::string> assemble(FileVolume& volume, const Entry& entry) const;
  Status place(std::string_view tree, size_t room);
  Status publish(const void* table) const;

  const Firmware& firmware_;
  const void* original_;
  void* memory_ = nullptr;
};

}  // namespace tally
