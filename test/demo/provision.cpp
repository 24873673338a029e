// Makes the disks that the demo and the system tests start from: a Debian machine that boots with
// systemd-boot is given the output of `make install`, and runs `tallyctl install`.
#include <iostream>

#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

void provision(const Path& staged_files, const Path& output) {
  const Workspace bare;
  std::filesystem::create_symlink(guest_file("root.ext4"), bare / "root.ext4");
  Guest guest(bare.path());
  guest.disk.create({kEspType});
  guest.disk.format(0);
  guest.esp.copy("/EFI/BOOT/BOOTX64.EFI", guest_file("systemd-bootx64.efi"));
  guest.esp.copy("/vmlinuz", guest_file("vmlinuz"));
  guest.esp.copy("/initrd.img", guest_file("initrd.img"));
  guest.add_entry("1-old");
  for (const auto& item : std::filesystem::recursive_directory_iterator(staged_files)) {
    if (!item.is_regular_file()) continue;
    const bool executable =
        (item.status().permissions() & std::filesystem::perms::owner_exec) != std::filesystem::perms::none;
    guest.put("/" / item.path().lexically_relative(staged_files), read(item.path()), executable);
  }
  guest.put("/etc/tallyboot/health.toml", "stable_for = \"2s\"\n");

  guest.start();
  guest.await_boot_of("1-old");
  guest.await_startup();
  std::cout << "guest# tallyctl install\n" << guest.must("tallyctl install");
  guest.power_off();

  std::filesystem::create_directories(output);
  for (const char* name : {"root.ext4", "esp.img"})
    must_run({"cp", "--sparse=always", guest.workspace / name, output});
}

}  // namespace
}  // namespace tally::test

int main(int count, char** words) try {
  if (count != 3) throw std::runtime_error("usage: provision STAGED-FILES OUTPUT-DIRECTORY");
  tally::test::provision(words[1], words[2]);
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
