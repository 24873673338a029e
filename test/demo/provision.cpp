// Makes the disks that the demo and the system tests start from: a Debian machine that boots with
// systemd-boot installs the loader's package, runs `tallyctl install`, and then adds the updater. On AArch64,
// the tests run `tallyctl install` themselves, since it depends on the firmware.
#include <iostream>

#include "test/harness/bench.hpp"
#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

// The loader takes over the removable path, which the tests boot from, only after its trial.
void finish_loader_trial(Guest& guest) {
  guest.leave("systemctl reboot");
  guest.await_boot_of("1-old");
  guest.await_startup();
  guest.must("cmp /efi/EFI/BOOT/BOOTX64.EFI /usr/lib/tallyboot/tallybootx64.efi && rm -r /var/lib/tallyboot");
}

void provision(const Path& output, const Path& loader_package, const Path& package) {
  const bool is_arm = package.stem().native().ends_with("_arm64");
  const Processor processor = is_arm ? Processor::Aarch64 : Processor::X64;
  const Workspace bare;
  std::filesystem::create_symlink(guest_file("root.ext4", processor), bare / "root.ext4");
  Guest guest(bare.path(), processor);
  guest.disk.create({kEspType});
  guest.disk.format(0);
  guest.esp.copy(removable_path(processor),
                 guest_file(is_arm ? "systemd-bootaa64.efi" : "systemd-bootx64.efi", processor));
  guest.esp.copy("/vmlinuz", guest_file("vmlinuz", processor));
  guest.esp.copy("/initrd.img", guest_file("initrd.img", processor));
  guest.add_entry("1-old");
  guest.put("/root/tallyboot-loader.deb", read(loader_package));
  guest.put("/root/tallyboot.deb", read(package));
  guest.put("/etc/tallyboot/health.toml", "stable_for = \"2s\"\n");

  guest.start();
  guest.await_boot_of("1-old");
  guest.await_startup();
  guest.must("dpkg -i /root/tallyboot-loader.deb");
  if (guest.must("ls -1 /efi/EFI /efi/loader") != "/efi/EFI:\nBOOT\n\n/efi/loader:\nentries\n") {
    throw std::runtime_error("installing the package changed the ESP");
  }
  if (!is_arm) std::cout << "guest# tallyctl install\n" << guest.must("tallyctl install");
  guest.must("test ! -e /usr/bin/tallyupdate && dpkg -i /root/tallyboot.deb");
  guest.must("cd /etc/tallyboot && touch update.toml && mkinitramfs -o /efi/agent.img && rm update.toml");
  if (!is_arm) finish_loader_trial(guest);
  guest.power_off();

  write(guest_file("agent.img", processor), guest.esp.get("/agent.img"));
  std::filesystem::create_directories(output);
  for (const char* name : {"root.ext4", "esp.img"})
    must_run({"cp", "--sparse=always", guest.workspace / name, output});
}

}  // namespace
}  // namespace tally::test

int main(int count, char** words) try {
  if (count != 4) throw std::runtime_error("usage: provision OUTPUT-DIRECTORY LOADER-PACKAGE PACKAGE");
  tally::test::provision(words[1], words[2], words[3]);
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
