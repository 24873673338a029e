// NVRAM, the ESP and two boot partitions, all kept in a FakeFileSystem, and what boots from them.
#pragma once

#include "shared/variables.hpp"
#include "shared/volume.hpp"
#include "test/engine/fake_file_system.hpp"
#include "userspace/update/slots/slot_controller.hpp"

namespace tally::test {

// A kernel, a service or a firmware holds the name of its version, and a partition is filled with it. The
// version "dead" does not boot.
std::string partition_image(const std::string& version);

class FakeFirmware final : public Variables, public Volume {
 public:
  static constexpr const char* kLoader = "/EFI/BOOT/BOOTX64.EFI";

  explicit FakeFirmware(FakeFileSystem& files) : files_(files) {}

  static std::vector<update::Slot> slots();
  Volumes volumes() { return {this, nullptr}; }
  // Empty if its head is blank. Throws if it would start, but is not whole.
  std::string version_in(uint32_t slot) const;
  // The version of the kernel that starts: from an entry if there is an ESP, or else from a partition.
  std::string boot();

  Result<std::string> get(const Variable& variable) override;
  Result<std::vector<DirectoryItem>> list(std::string_view directory) override;
  Result<uint64_t> size_of(std::string_view path) override;
  Result<std::string> read(std::string_view path, uint64_t offset, size_t length) override;
  Status write(std::string_view path, std::string_view bytes) override;
  Status rename(std::string_view from, std::string_view to) override;
  Status remove(std::string_view path) override;

 private:
  Status store(const Variable& variable, std::string_view bytes) override;
  std::string boot_entry();
  std::string boot_partition();

  FakeFileSystem& files_;
};

}  // namespace tally::test
