#include "test/stock/stock_guest.hpp"

#include <arpa/inet.h>
#include <unistd.h>

#include <iostream>
#include <regex>
#include <thread>

#include "shared/product.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"
#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

// An emulated processor takes minutes to build an initramfs.
constexpr std::chrono::minutes kStockPatience(15);

const char* name_of(Flavour flavour) {
  switch (flavour) {
    case Flavour::Plain: return "plain";
    case Flavour::Dracut: return "dracut";
    case Flavour::Encrypted: return "encrypted";
    case Flavour::Btrfs: return "btrfs";
    case Flavour::BtrfsEncrypted: return "btrfs-encrypted";
    case Flavour::Bookworm: return "bookworm";
  }
  __builtin_unreachable();
}

// This variable is the switch in OVMF's setup. Its one byte follows its name.
void turn_secure_boot_off(const Path& nvram) {
  std::string bytes = read(nvram);
  const std::string name = to_utf16_bytes("SecureBootEnable");
  for (size_t at = bytes.find(name); at != std::string::npos; at = bytes.find(name, at + 1))
    bytes[at + name.size()] = 0;
  write(nvram, bytes);
}

uint16_t free_port() {
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int socket = ::socket(AF_INET, SOCK_STREAM, 0);
  if (::bind(socket, generic, size) != 0 || ::getsockname(socket, generic, &size) != 0)
    throw std::runtime_error("there is no free port");
  ::close(socket);
  return ntohs(address.sin_port);
}

Path stock_package(const std::string& name = "tallyboot-loader") {
  return project_path("build/stock") / (name + "_" TALLYBOOT_VERSION "_amd64.deb");
}

}  // namespace

std::string stock_loader() {
  return must_run({"sh", "-c",
                   R"(dpkg-deb --fsys-tarfile "$0" | tar -xO ./usr/lib/tallyboot/tallybootx64.efi)",
                   stock_package()});
}

StockGuest::StockGuest(Flavour flavour, SecureBoot secure_boot) : flavour_(flavour) {
  for (const char* name : {"disk.img", "nvram.fd"})
    must_run(
        {"cp", "--sparse=always", project_path("build/stock") / name_of(flavour) / name, workspace / name});
  if (flavour == Flavour::Bookworm) {
    bring("tallyboot-loader.deb", read(project_path("build/stock/bookworm.deb")));
  } else {
    for (const char* name : {"tallyboot-loader", "tallyboot"})
      bring(stock_package(name).filename(), read(stock_package(name)));
  }
  hardware.memory_mebibytes = 1024;
  hardware.has_secure_boot = secure_boot == SecureBoot::On;
  if (secure_boot == SecureBoot::Off) turn_secure_boot_off(workspace / "nvram.fd");
  // Without an order of QEMU's own, the firmware leaves BootOrder to the guest.
  hardware.arguments = {"-device", "virtio-rng-pci"};
  for (const char* disk : {"disk.img", "home.ext4"})
    hardware.arguments.insert(hardware.arguments.end(), {"-drive", "if=virtio,format=raw,cache=unsafe,file=" +
                                                                       (workspace / disk).string()});
}

void StockGuest::bring_package(const std::string& name, const std::string& version,
                               std::string loader) const {
  const Workspace scratch;
  const std::string marker = "LoaderInfo: tallyboot " TALLYBOOT_VERSION;
  loader.replace(loader.find(marker), marker.size(), "LoaderInfo: tallyboot " + version);
  must_run({"dpkg-deb", "-R", stock_package(), scratch / "tree"});
  write(scratch / "tree/usr/lib/tallyboot/tallybootx64.efi", loader);
  // With this, the updater's package stays installed.
  must_run({"sed", "-i",
            "s/^Version: .*/Version: " + version + "\\nProvides: tallyboot-loader (= " TALLYBOOT_VERSION ")/",
            scratch / "tree/DEBIAN/control"});
  must_run({"dpkg-deb", "--root-owner-group", "-Znone", "-b", scratch / "tree", workspace / "home" / name});
}

void StockGuest::add_network() {
  ssh_port_ = free_port();
  hardware.arguments.insert(
      hardware.arguments.end(),
      {"-netdev",
       concat({"user,id=lan,restrict=on,ipv6=off,hostfwd=tcp:127.0.0.1:", decimal(ssh_port_), "-:22"}),
       "-device", "virtio-net-pci,netdev=lan,romfile="});
}

bool StockGuest::is_reachable() const {
  return run({"timeout", "60", "bash", "-c", "head -c 4 </dev/tcp/127.0.0.1/$0", decimal(ssh_port_)})
             .output == "SSH-";
}

void StockGuest::power_on() {
  machine_.emplace(hardware, workspace.path());
  machine_->console().patience = machine_->second_port().patience = kStockPatience;
  options_seen_ = 0;
}

void StockGuest::start() {
  must_run({"mkfs.ext4", "-q", "-d", workspace / "home", workspace / "home.ext4", "64M"});
  power_on();
  unlock();
  log_in();
  must("mount -r /dev/vdb /mnt && cp /mnt/*.* . && umount /mnt");
}

void StockGuest::unlock(std::chrono::seconds hesitation) {
  if (flavour_ != Flavour::Encrypted) return;
  console().await("Please unlock disk");
  // Here the passing of time is the event.
  std::this_thread::sleep_for(hesitation);
  console().send("open sesame\n");
}

std::string StockGuest::log_in() {
  SerialPort& port = machine_->second_port();
  port.await("server login: ");
  port.send("root\n");
  port.await("Password: ");
  port.send("root\n");
  std::string greeting = port.await("root@server:~# ");
  // With its errors off the terminal, bash shows no prompt.
  port.send("stty raw -echo; export TERM=dumb PAGER=cat; echo @''ready; exec bash 2>/dev/null\n");
  port.await("@ready\n");
  // The health checks of a trial may still be running then. Our unit comes last, where it is installed.
  shell("systemctl start multi-user.target; ! systemctl list-jobs | grep -q tallyboot-loader || " +
        await_unit("tallyboot-loader.service"));
  return greeting;
}

std::string StockGuest::reboot(std::chrono::seconds hesitation) {
  leave("systemctl reboot");
  unlock(hesitation);
  return log_in();
}

void StockGuest::enrol_key(const std::string& instructions) {
  std::smatch password;
  if (!std::regex_search(instructions, password, std::regex("password ([0-9]+)")))
    throw std::runtime_error("there is no password in:\n" + instructions);
  leave("systemctl reboot");
  const std::string next_item = "\033[B\r";
  const std::vector<std::pair<std::string, std::string>> dialogue{{"Shim UEFI key management", " "},
                                                                  {"Enroll MOK", next_item},
                                                                  {"View key 0", next_item},
                                                                  {"Enroll the key(s)?", next_item},
                                                                  {"Password", password.str(1) + "\r"},
                                                                  {"Reboot", "\r"}};
  for (const auto& [prompt, keys] : dialogue) {
    console().await(prompt);
    console().send(keys);
  }
  unlock();
  log_in();
}

std::string StockGuest::must(const std::string& command) {
  Outcome outcome = shell(command);
  // The test runner shows this only for a test that fails.
  std::cout << "guest# " << command << '\n' << outcome.output << std::flush;
  if (outcome.status != 0) throw std::runtime_error(command + " failed in the guest");
  return std::move(outcome.output);
}

Strings StockGuest::started_options() {
  Strings names;
  for (const std::string& line : lines_of(console().transcript().substr(options_seen_))) {
    const size_t start = line.find("BdsDxe: starting");
    if (start != std::string::npos) names.emplace_back(split(line.substr(start), '"').at(1));
  }
  options_seen_ = console().transcript().size();
  return names;
}

}  // namespace tally::test
