#pragma once

#include "efi/firmware/file_volume.hpp"

namespace tally {

constexpr EFI_GUID kDevicetreeTable{
    0xb1b621d5, 0xf19c, 0x41a5, {0x83, 0x0b, 0xd9, 0x15, 0x2c, 0x69, 0xaa, 0xe0}};

// An entry's devicetree, in place of the firmware's. Destroying it brings the firmware's back.
class Devicetree {
 public:
  explicit Devicetree(const Firmware& firmware)
      : firmware_(firmware), original_(firmware.table(kDevicetreeTable)) {}
  Devicetree(const Devicetree&) = delete;
  Devicetree& operator=(const Devicetree&) = delete;
  ~Devicetree();

  Status install(FileVolume& volume, std::string_view path);

 private:
  Status load(FileVolume& volume, std::string_view path, size_t size, size_t room);
  Status publish(const void* table) const;

  const Firmware& firmware_;
  const void* original_;
  void* memory_ = nullptr;
};

}  // namespace tally
