// A Debian 13 machine with systemd, and a root shell on its second serial port.
#pragma once

#include <optional>

#include "test/harness/disk.hpp"
#include "test/harness/qemu.hpp"

namespace tally::test {

// The guest's vmlinuz, initrd.img, systemd-boot, and agent.img, the initramfs with our hook.
Path guest_file(const Path& name, Processor processor = Processor::X64);
// A whole kernel command line, with `version=STEM`.
std::string guest_options(const std::string& stem, const std::string& more);

// Returns a command that waits until the unit has run in this boot, and fails if it has failed. It starts
// nothing.
std::string await_unit(const std::string& name);

class Guest {
 public:
  static constexpr uint64_t kEspBytes = 160 * kMebibyte;

  // A copy of the disks in `source`. By default tallyboot is installed, and 1-old.conf is the only entry.
  // test/demo/provision_btrfs.cpp describes the other source, guest_file("btrfs").
  explicit Guest(const Path& source = guest_file("installed"), Processor processor = Processor::X64);

  // These change the disks, and so come before `start`.
  // NAME.conf boots Debian's kernel with `version=STEM` and `options`.
  void add_entry(const std::string& name, const std::string& options = "",
                 const std::string& initrd = "/initrd.img") const;
  std::string entry_text(const std::string& stem, const std::string& options = "",
                         const std::string& initrd = "/initrd.img") const;
  void put(const std::string& path, std::string_view bytes, bool executable = false) const;
  // A service that only an entry with `systemd.wants=NAME` starts.
  void add_unit(const std::string& name, std::string_view text) const {
    put("/etc/systemd/system/" + name, text);
  }

  void start();
  // Sends nothing to the machine, however often it resets on the way.
  void await_boot_of(const std::string& stem);
  // Until systemd has no jobs left.
  void await_startup() { shell("systemctl is-system-running --wait"); }
  // The health checks may still be running then.
  void await_multi_user() { must("systemctl start multi-user.target"); }
  // The first of tallyboot's journal messages of this boot that matches the pattern.
  std::string await_message(const std::string& pattern);
  // Output and errors are both in `output`.
  Outcome shell(const std::string& command) { return machine_->second_port().run(command); }
  // Throws unless the command succeeds.
  std::string must(const std::string& command);
  // As the running guest sees them.
  Strings entries() { return lines_of(must("LC_ALL=C ls -1 /efi/loader/entries")); }
  // Runs a command that ends this boot.
  void leave(const std::string& command) {
    machine_->second_port().send(command + " </dev/null >/dev/null\n");
  }
  // The same, with its output on the console. If it fails, so does the wait for the next boot.
  void leave_or_fail(const std::string& command);
  void power_off();

  SerialPort& console() { return machine_->console(); }
  SerialPort& shell_port() { return machine_->second_port(); }
  size_t boots();

  Workspace workspace;
  Disk disk{workspace / "esp.img", kEspBytes};
  Fat esp = disk.partition(0);
  Hardware hardware;
  std::string esp_options;
  std::vector<Path> more_disks;
  std::vector<std::pair<Path, Path>> logged_disks;  // each image with its log

 private:
  std::optional<Qemu> machine_;
};

}  // namespace tally::test
