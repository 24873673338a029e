// The loader under OVMF, with a stand-in for the kernel: lay out an ESP, boot, and see what the kernel saw.
#pragma once

#include <map>

#include "test/harness/disk.hpp"
#include "test/harness/qemu.hpp"

namespace tally::test {

Path loader_file(Processor processor = Processor::X64);
Path stand_in_file(Processor processor = Processor::X64);
Path quirks_file(Processor processor = Processor::X64);
// The paths on an ESP at which the firmware, and the quirks, look for the loader.
std::string removable_path(Processor processor);
std::string installed_path(Processor processor);
// The program, signed with the key that Secure Boot trusts here. Throws if sbsign warns about our loader.
std::string signed_copy(const Path& program);
// The contents of PK.auth, KEK.auth or db.auth that enrol that key.
std::string signed_key_update(const std::string& variable);

// What one start of the stand-in reported.
struct Sighting {
  std::string image;
  std::string options;
  std::string initrd;  // "none" if it was offered none; a NUL shows as '?'
  std::map<std::string, std::string> variables;

  // Empty if it is not set.
  std::string variable(const std::string& name) const;
  std::string entry() const { return variable("LoaderEntrySelected"); }

  static std::vector<Sighting> all_in(std::string_view console);
};

class Bench {
 public:
  // An ESP with the loader, then a partition of each further type.
  explicit Bench(const std::vector<std::string_view>& more_partitions = {});

  // Makes it an AArch64 machine. This comes before all other changes.
  void use_aarch64(FirmwareMake firmware);
  // Adds NAME.conf, its stand-in kernel /STEM/linux, and /STEM/initrd, which holds "initrd of STEM".
  void add_entry(const std::string& name, const std::string& more_lines = "", size_t partition = 0) const;
  // Puts a program in front of the loader that makes the firmware misbehave. See test/firmware/quirks.cpp.
  void add_quirks(const std::string& settings) const;
  // Also signs the loader.
  void enable_secure_boot();

  // Runs until a stand-in powers the machine off, and gives what that last one saw.
  Sighting boot();
  // The same, but presses `keys` once the menu shows.
  Sighting boot_pressing(const std::string& keys);
  Sighting finish(Qemu& machine);
  // For a boot that the test steers itself.
  Qemu start();
  size_t resets() const;

  Workspace workspace;
  Disk disk{workspace / "disk.img"};
  Fat esp = disk.partition(0);
  Hardware hardware;
  std::string disk_options;
  std::string console;  // of the last boot
};

// How often the firmware has started in this transcript.
size_t count_firmware_starts(std::string_view console);

}  // namespace tally::test
