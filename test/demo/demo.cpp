// The story of two updates, told by a real Debian guest.
#include <iostream>

#include "shared/text.hpp"
#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

void say(const std::string& line) {
  std::cout << line << '\n' << std::flush;
}

void show(Guest& guest, const std::string& command) {
  say("    guest# " + command);
  for (const std::string& line : lines_of(guest.must(command))) say("    " + line);
}

void announce_boot(Guest& guest) {
  guest.console().await("BdsDxe: starting");
  say("\nBoot " + decimal(guest.boots()));
}

void add_update(Guest& guest, const std::string& stem, const std::string& initrd) {
  guest.must(concat({"cd /efi/loader/entries && sed 's|/initrd.img|", initrd, "|; s|1-old|", stem,
                     "|' 1-old.conf >", stem, ".conf"}));
  show(guest, "tallyctl arm " + stem + " --tries 3");
  guest.leave("systemctl reboot");
}

void broken_update(Guest& guest) {
  say("  A kernel update arrives. Its initramfs is cut short, so it cannot find the root.");
  guest.must("head -c 100000 /efi/initrd.img >/efi/broken.img");
  add_update(guest, "2-broken", "/broken.img");
  for (int i = 0; i < 3; ++i) {
    announce_boot(guest);
    guest.console().await("Kernel panic");
    const std::string cause = lines_of(guest.console().await("\n")).front();
    say("  The loader counted a try. The entry is now " + guest.esp.list().back() + ".");
    say("  Kernel panic" + cause);
    say("  It reboots by itself in 10 seconds.");
  }
  announce_boot(guest);
  guest.await_boot_of("1-old");
  guest.await_startup();
  say("  The tries are spent, so the old entry is back. Nobody touched a key.");
  show(guest, "tallyctl status");
}

void good_update(Guest& guest) {
  say("\n  A working update arrives.");
  add_update(guest, "3-fixed", "/initrd.img");
  announce_boot(guest);
  guest.await_boot_of("3-fixed");
  say("  The loader counted a try. The health checks are running.");
  guest.await_message("3-fixed.conf passed");
  say("  They passed, so the entry is blessed and has lost its counter.");
  show(guest, "ls /efi/loader/entries");
  show(guest, "tallyctl history");
  if (guest.entries().back() != "3-fixed.conf") throw std::runtime_error("the entry was not blessed");
}

}  // namespace
}  // namespace tally::test

int main() try {
  using namespace tally::test;
  say("A Debian 13 guest has tallyboot and one good entry. A boot takes about half a minute.");
  Guest guest;
  guest.start();
  announce_boot(guest);
  guest.await_boot_of("1-old");
  guest.await_startup();
  say("  The machine is up on 1-old.conf.");
  broken_update(guest);
  good_update(guest);
  guest.power_off();
  return 0;
} catch (const std::exception& error) {
  std::cerr << "The demo failed: " << error.what() << '\n';
  return 1;
}
