#include "test/harness/qemu.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "shared/text.hpp"
#include "test/harness/wdat.hpp"

namespace tally::test {
namespace {

// Listening before swtpm starts leaves no moment in which QEMU could connect too early.
int listen_on(const Path& path) {
  sockaddr_un address{AF_UNIX, {}};
  path.string().copy(address.sun_path, sizeof address.sun_path - 1);
  std::filesystem::remove(path);
  const int socket = ::socket(AF_UNIX, SOCK_STREAM, 0);
  if (::bind(socket, reinterpret_cast<sockaddr*>(&address), sizeof address) != 0 ||
      ::listen(socket, 1) != 0) {
    throw std::runtime_error("cannot listen on " + path.string());
  }
  return socket;
}

// Some hosts have a /dev/kvm without the processor's support, which opens and then cannot run any firmware.
bool has_kvm() {
  return ::access("/dev/kvm", R_OK | W_OK) == 0 && std::getenv("TALLYBOOT_TEST_NO_KVM") == nullptr &&
         run({"grep", "-qwE", "vmx|svm", "/proc/cpuinfo"}).status == 0;
}

Strings firmware_arguments(const Hardware& hardware, const Path& nvram) {
  if (hardware.firmware == FirmwareMake::UBoot) return {"-bios", "/usr/lib/u-boot/qemu_arm64/u-boot.bin"};
  const bool is_arm = hardware.processor == Processor::Aarch64;
  const auto file = [&](const std::string& part) {
    const bool has_secure_boot = hardware.has_secure_boot || (hardware.is_in_setup_mode && part == "CODE");
    return concat({is_arm ? "/usr/share/AAVMF/AAVMF_" : "/usr/share/OVMF/OVMF_", part, is_arm ? "" : "_4M",
                   has_secure_boot ? ".snakeoil.fd" : ".fd"});
  };
  if (!std::filesystem::exists(nvram)) std::filesystem::copy_file(file("VARS"), nvram);
  Strings words{"-drive", "if=pflash,format=raw,readonly=on,file=" + file("CODE"), "-drive",
                "if=pflash,format=raw,cache=unsafe,file=" + nvram.string()};
  if (!is_arm && (hardware.has_secure_boot || hardware.is_in_setup_mode))
    words.insert(words.end(), {"-M", "smm=on", "-global", "driver=cfi.pflash01,property=secure,value=on"});
  return words;
}

}  // namespace

void Hardware::attach(const std::string& drive) {
  const std::string id = "disk" + decimal(disks_);
  arguments.insert(arguments.end(),
                   {"-drive", concat({"if=none,id=", id, ",", drive}), "-device",
                    concat({"virtio-blk-pci,drive=", id, disks_ == 0 ? ",bootindex=1" : ""})});
  ++disks_;
}

void Hardware::add_disk(const Path& image, const std::string& options) {
  attach(concat({"format=raw,cache=unsafe,file=", image.string(), options.empty() ? "" : ",", options}));
}

void Hardware::add_logged_disk(const Path& image, const Path& log) {
  write(log, "");
  attach(concat({"driver=blklogwrites,file.driver=file,file.filename=", image.string(),
                 ",log.driver=file,log.filename=", log.string(),
                 ",log-sector-size=512,log-super-update-interval=1"}));
}

void Hardware::add_watchdog(WatchdogModel model, const Path& directory) {
  if (model == WatchdogModel::I6300esb) {
    arguments.insert(arguments.end(), {"-device", "i6300esb"});
    return;
  }
  if (model == WatchdogModel::Ipmi) {
    arguments.insert(arguments.end(), {"-device", "ipmi-bmc-sim,id=bmc", "-device", "isa-ipmi-kcs,bmc=bmc"});
    return;
  }
  arguments.insert(arguments.end(), {"-global", "ICH9-LPC.noreboot=false"});
  if (model == WatchdogModel::Tco) return;
  write(directory / "wdat", wdat_for_tco_timer());
  arguments.insert(arguments.end(), {"-acpitable", "file=" + (directory / "wdat").string()});
}

Qemu::Qemu(const Hardware& hardware, const Path& directory) : log_(directory / "qemu.log") {
  console_.sibling_ = &second_port_;
  second_port_.sibling_ = &console_;
  const bool is_arm = hardware.processor == Processor::Aarch64;
  Strings command = is_arm ? Strings{"qemu-system-aarch64",  "-M", "virt", "-cpu", "cortex-a57", "-boot",
                                     "menu=on,splash-time=0"}
                           : Strings{"qemu-system-x86_64", "-M", hardware.machine};
  command.insert(command.end(),
                 {"-nodefaults", "-display", "none", "-m", decimal(hardware.memory_mebibytes)});
  const Strings firmware = firmware_arguments(hardware, directory / "nvram.fd");
  command.insert(command.end(), firmware.begin(), firmware.end());
  if (!is_arm && hardware.may_use_kvm && has_kvm())
    command.insert(command.end(), {"-accel", "kvm", "-accel", "tcg"});

  if (hardware.has_tpm) {
    const Path socket = directory / "tpm.socket";
    const int listener = listen_on(socket);
    tpm_.emplace(Strings{"swtpm", "socket", "--tpm2", "--tpmstate", "dir=" + directory.string(), "--ctrl",
                         "type=unixio,fd=" + std::to_string(listener)},
                 log_, log_);
    ::close(listener);
    command.insert(command.end(), {"-chardev", "socket,id=tpm,path=" + socket.string(), "-tpmdev",
                                   "emulator,id=tpm,chardev=tpm", "-device", "tpm-tis,tpmdev=tpm"});
  }
  for (const SerialPort* port : {&console_, &second_port_}) {
    ::fcntl(port->machines_end_, F_SETFD, 0);
    const std::string id = "port" + std::to_string(port->machines_end_);
    command.insert(command.end(), {"-chardev", concat({"pipe,id=", id, ",path=", port->stem().string()})});
    // QEMU's board for AArch64 has one port of its own.
    const bool is_card = is_arm && port == &second_port_;
    command.insert(command.end(),
                   {is_card ? "-device" : "-serial", (is_card ? "pci-serial,chardev=" : "chardev:") + id});
  }
  command.insert(command.end(), hardware.arguments.begin(), hardware.arguments.end());
  process_.emplace(command, log_, log_);
  ::close(console_.machines_end_);
  ::close(second_port_.machines_end_);
}

Qemu::Qemu(const Strings& command, const Path& directory) : log_(directory / "qemu.log") {
  console_.sibling_ = &second_port_;
  ::fcntl(console_.machines_end_, F_SETFD, 0);
  Strings redirected{"sh", "-c", R"(exec "$@" <"$0.in" >"$0.out" 2>&1)", console_.stem()};
  redirected.insert(redirected.end(), command.begin(), command.end());
  process_.emplace(redirected, log_, log_);
  ::close(console_.machines_end_);
}

void Qemu::await_power_off() {
  console_.await_end();
  if (process_->wait() != 0) throw std::runtime_error("QEMU failed:\n" + read(log_));
}

}  // namespace tally::test
