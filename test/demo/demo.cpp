// The story of a few updates, told by a real Debian guest.
#include <iostream>

#include "shared/text.hpp"
#include "test/harness/guest.hpp"
#include "test/harness/releases.hpp"
#include "userspace/base/format.hpp"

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
  guest.must(concat({"cd /efi/loader/entries && sed 's|/agent.img|", initrd, "|; s|1-old|", stem,
                     "|' 1-old.conf >", stem, ".conf"}));
  show(guest, "tallyctl arm " + stem + " --tries 3");
  guest.leave("systemctl reboot");
}

void broken_update(Guest& guest) {
  say("  A kernel update arrives. Its initramfs is cut short, so it cannot find the root.");
  guest.must("head -c 100000 /efi/agent.img >/efi/broken.img");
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
  add_update(guest, "3-fixed", "/agent.img");
  announce_boot(guest);
  guest.await_boot_of("3-fixed");
  say("  The loader counted a try. The health checks are running.");
  guest.await_message("3-fixed.conf passed");
  say("  They passed, so the entry is blessed and has lost its counter.");
  show(guest, "ls /efi/loader/entries");
  show(guest, "tallyctl history");
  if (guest.entries().back() != "3-fixed.conf") throw std::runtime_error("the entry was not blessed");
}

void root_updates(Guest& guest, const Releases& releases) {
  say("\nNow whole root images arrive, as signed bundles. The first takes a full reboot.");
  say("  guest# tallyupdate install /mnt/1.0 --reboot=full");
  const double full = releases.time_switch("1.0", "--reboot=full", "3-fixed");
  const size_t boots = guest.boots();
  say("  The second is an increment, and the kernel stays. Only userspace restarts.");
  say("  guest# tallyupdate install /mnt/1.1");
  const double soft = releases.time_switch("1.1", "", "3-fixed");
  if (guest.boots() != boots) throw std::runtime_error("the reboot was not soft");
  show(guest, "tallyupdate history");
  say(format_text("\nDowntime: {:.1f} s by soft reboot, and {:.1f} s by full reboot.", soft, full));
}

void broken_upgrade() {
  say("\nAnother guest is a server, with its root on Btrfs. Its health checks need app.service.");
  Guest guest(guest_file("btrfs"));
  guest.start();
  announce_boot(guest);
  guest.await_boot_of("btrfs");
  guest.await_startup();
  show(guest, "tallyctl snapshot enable");
  say("  An upgrade breaks that service, and a user goes on working.");
  show(guest, "apt-get -qq install /root/app_2.deb");
  show(guest, "echo 'Written after the upgrade.' >/home/letter");
  guest.leave("systemctl reboot");
  for (int i = 0; i < 3; ++i) {
    announce_boot(guest);
    guest.await_boot_of("btrfs");
    say("  The service does not start, so the health checks reboot the machine.");
  }
  announce_boot(guest);
  guest.console().await("tallyrestore: ");
  say("  The tries are spent. The initramfs is " + lines_of(guest.console().await("\n")).front());
  guest.await_boot_of("btrfs");
  guest.await_message("was undone");
  show(guest, "tallyctl status");
  show(guest, "systemctl is-active app && cat /home/letter");
  guest.power_off();
}

}  // namespace
}  // namespace tally::test

int main() try {
  using namespace tally::test;
  say("A Debian 13 guest has tallyboot and one good entry. A boot takes about half a minute.");
  Guest guest;
  Releases releases(guest);
  releases.add("1.0", releases.root("1.0"));
  releases.add("1.1", releases.root("1.1", "1.0"));
  releases.attach();
  guest.start();
  announce_boot(guest);
  guest.await_boot_of("1-old");
  guest.await_startup();
  say("  The machine is up on 1-old.conf.");
  broken_update(guest);
  good_update(guest);
  root_updates(guest, releases);
  guest.power_off();
  broken_upgrade();
  return 0;
} catch (const std::exception& error) {
  std::cerr << "The demo failed: " << error.what() << '\n';
  return 1;
}
