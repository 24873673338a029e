// A virtual UEFI machine with two serial ports and no network.
#pragma once

#include <optional>

#include "test/harness/serial_port.hpp"

namespace tally::test {

enum class Processor { X64, Aarch64 };
// U-Boot is there only for AArch64.
enum class FirmwareMake { Edk2, UBoot };
enum class WatchdogModel { I6300esb, Tco, Wdat, Ipmi };

struct Hardware {
  Processor processor = Processor::X64;
  FirmwareMake firmware = FirmwareMake::Edk2;
  std::string machine = "q35";
  unsigned memory_mebibytes = 256;
  Strings arguments;
  // Only an emulated processor can count instructions.
  bool may_use_kvm = true;
  bool has_tpm = false;
  // It then trusts OVMF's published test key.
  bool has_secure_boot = false;
  // The firmware can do Secure Boot, and has no keys yet.
  bool is_in_setup_mode = false;

  // Each is a virtio disk, and the firmware boots from the first. `options` are those of QEMU's -drive.
  void add_disk(const Path& image, const std::string& options = "");
  // The same, with every write appended to `log`.
  void add_logged_disk(const Path& image, const Path& log);
  // QEMU has no WDAT of its own, so one that describes the TCO timer is written to `directory`.
  void add_watchdog(WatchdogModel model, const Path& directory);

 private:
  void attach(const std::string& drive);
  size_t disks_ = 0;
};

// It runs from construction; destruction cuts the power. NVRAM and the TPM's state stay in `directory`.
class Qemu {
 public:
  Qemu(const Hardware& hardware, const Path& directory);
  // For a command line that puts the console on its input and output. There is no second port.
  Qemu(const Strings& command, const Path& directory);

  SerialPort& console() { return console_; }
  SerialPort& second_port() { return second_port_; }
  void await_power_off();

 private:
  SerialPort console_;
  SerialPort second_port_;
  Path log_;
  std::optional<Child> tpm_;
  std::optional<Child> process_;
};

}  // namespace tally::test
