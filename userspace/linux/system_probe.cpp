#include "userspace/linux/system_probe.hpp"

#include <arpa/inet.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <net/route.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <fstream>
#include <functional>
#include <memory>

#include "userspace/base/descriptor.hpp"
#include "userspace/linux/package_locks.hpp"

namespace tally {
namespace {

using Columns = std::vector<std::string_view>;

// A process or a link may be gone by the time that its file is read.
std::string kernel_text(const Path& file) {
  constexpr size_t kMaxBytes = 4096;
  const auto opened = Descriptor::open(file, O_RDONLY);
  const auto text = opened ? opened->read(kMaxBytes) : opened.failure();
  return text ? text->substr(0, text->find_last_not_of('\n') + 1) : "";
}

// Calls `visit` for each line that has that many columns, until it returns false.
void for_each_row(const Path& file, size_t least_columns, const std::function<bool(const Columns&)>& visit) {
  std::ifstream stream(file);
  for (std::string line; std::getline(stream, line);) {
    std::replace(line.begin(), line.end(), '\t', ' ');
    Columns columns = split(line, ' ');
    std::erase(columns, "");
    if (columns.size() >= least_columns && !visit(columns)) return;
  }
}

uint32_t hexadecimal_value(std::string_view digits) {
  uint32_t value = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), value, 16);
  return value;
}

bool is_all_zeros(std::string_view digits) {
  return digits.find_first_not_of('0') == std::string_view::npos;
}

// The kernel prints each word of an address in the processor's order, which is little-endian wherever UEFI
// runs.
Reach reach_of(std::string_view address) {
  constexpr std::string_view kMappedIpv4 = "0000000000000000FFFF0000";
  if (address.starts_with(kMappedIpv4)) address.remove_prefix(kMappedIpv4.size());
  if (is_all_zeros(address)) return Reach::AllAddresses;
  const bool is_loopback =
      address.size() == 8 ? address.ends_with("7F") : address == "00000000000000000000000001000000";
  return is_loopback ? Reach::Loopback : Reach::OneAddress;
}

std::optional<std::string> routable_address(const sockaddr* address) {
  std::array<char, INET6_ADDRSTRLEN> text{};
  if (address != nullptr && address->sa_family == AF_INET)
    ::inet_ntop(AF_INET, &reinterpret_cast<const sockaddr_in*>(address)->sin_addr, text.data(), text.size());
  if (address != nullptr && address->sa_family == AF_INET6)
    ::inet_ntop(AF_INET6, &reinterpret_cast<const sockaddr_in6*>(address)->sin6_addr, text.data(),
                text.size());
  const std::string found = text.data();
  if (found.empty() || found.starts_with("169.254.") || found.starts_with("fe80:")) return std::nullopt;
  return found;
}

bool rests_on_device(const Path& link) {
  std::error_code error;
  if (std::filesystem::exists(link / "device", error)) return true;
  return std::ranges::any_of(list_directory(link), [](const Path& item) {
    return item.filename().native().starts_with("lower_") && rests_on_device(item);
  });
}

// Returns the service whose control group holds the process, or an empty text.
std::string service_of(const Path& process) {
  const std::string groups = kernel_text(process / "cgroup");
  for (const std::string_view line : split(groups, '\n')) {
    if (!line.starts_with("0::") && !contains(line, ":name=systemd:")) continue;
    for (const std::string_view part : split(line, '/')) {
      if (part.ends_with(".service")) return std::string(part);
    }
  }
  return "";
}

// The kernel lists them by their numbers.
std::vector<Path> list_processes(const Path& proc) {
  std::vector<Path> processes;
  for (const auto& item : std::filesystem::directory_iterator(proc)) {
    if (is_digit(item.path().filename().native().front())) processes.push_back(item.path());
  }
  return processes;
}

using UnclaimedSockets = std::map<std::string, Listener*, std::less<>>;

// Takes out the sockets that are among the process's descriptors from `first` up to `end`. Listing the
// descriptors would cost more than asking for each.
void claim_sockets(const Path& process, uint32_t first, uint32_t end, UnclaimedSockets& unclaimed) {
  const auto descriptors = Descriptor::open(process / "fd", O_RDONLY | O_DIRECTORY);
  for (uint32_t number = first; descriptors && number < end && !unclaimed.empty(); ++number) {
    std::array<char, 32> target{};
    if (::readlinkat(descriptors->get(), decimal(number).c_str(), target.data(), target.size() - 1) < 0)
      continue;
    const auto socket = unclaimed.find(std::string_view(target.data()));
    if (socket == unclaimed.end()) continue;
    socket->second->service = service_of(process);
    unclaimed.erase(socket);
  }
}

// Returns the size of the process's table of descriptors.
uint32_t descriptor_slots(const Path& process) {
  const std::string status = kernel_text(process / "status");
  for (const std::string_view line : split(status, '\n')) {
    if (line.starts_with("FDSize:")) return parse_decimal(split(line, '\t').back()).value_or(0);
  }
  return 0;
}

void find_holders(const Path& proc, UnclaimedSockets unclaimed) {
  // A program opens its ports early, so the rest of its descriptors are seldom needed.
  constexpr uint32_t kEarly = 8;
  constexpr uint32_t kMost = 4096;
  const std::vector<Path> processes = list_processes(proc);
  for (const Path& process : processes) claim_sockets(process, STDERR_FILENO + 1, kEarly, unclaimed);
  for (const Path& process : processes) {
    if (unclaimed.empty()) return;
    std::error_code error;
    // The kernel's threads have no program.
    if (!std::filesystem::read_symlink(process / "exe", error).empty())
      claim_sockets(process, kEarly, std::min(descriptor_slots(process), kMost), unclaimed);
  }
}

}  // namespace

std::vector<Link> LinuxProbe::links() {
  ifaddrs* list = nullptr;
  checked_call(::getifaddrs(&list), "cannot list the addresses in", root_ / "sys/class/net");
  const std::unique_ptr<ifaddrs, decltype(&::freeifaddrs)> owner(list, ::freeifaddrs);
  std::map<std::string, Link> by_name;
  for (const ifaddrs* item = list; item != nullptr; item = item->ifa_next) {
    if ((item->ifa_flags & IFF_LOOPBACK) != 0) continue;
    // A further address may have a label such as "eth0:1".
    Link& link = by_name[std::string(split(item->ifa_name, ':').front())];
    link.has_carrier = (item->ifa_flags & IFF_RUNNING) != 0;
    if (auto address = routable_address(item->ifa_addr)) link.addresses.push_back(std::move(*address));
  }
  std::vector<Link> found;
  for (auto& [name, link] : by_name) {
    const Path directory = root_ / "sys/class/net" / name;
    const std::string index = kernel_text(directory / "ifindex");
    std::error_code error;
    link.name = name;
    link.hardware_address = kernel_text(directory / "address");
    link.has_device = rests_on_device(directory);
    link.master = std::filesystem::read_symlink(directory / "master", error).filename();
    link.is_managed = contains(kernel_text(root_ / "run/systemd/netif/links" / index), "NETWORK_FILE=") ||
                      contains(kernel_text(root_ / "run/NetworkManager/devices" / index), "connection-uuid=");
    found.push_back(std::move(link));
  }
  return found;
}

std::vector<DefaultRoute> LinuxProbe::default_routes() {
  std::vector<DefaultRoute> routes;
  const auto read = [&](const char* file, Family family, size_t link, size_t mask, size_t flags) {
    for_each_row(root_ / file, 10, [&](const Columns& row) {
      if (is_all_zeros(row[mask]) && (hexadecimal_value(row[flags]) & (RTF_UP | RTF_REJECT)) == RTF_UP)
        routes.push_back({family, std::string(row[link])});
      return true;
    });
  };
  read("proc/net/route", Family::Ipv4, 0, 7, 3);
  read("proc/net/ipv6_route", Family::Ipv6, 9, 1, 8);
  return routes;
}

std::vector<Listener> LinuxProbe::listeners() {
  const std::string range = kernel_text(root_ / "proc/sys/net/ipv4/ip_local_port_range");
  const uint32_t first_random = parse_decimal(split(range, '\t').front()).value_or(UINT16_MAX);
  const uint32_t last_random = parse_decimal(split(range, '\t').back()).value_or(UINT16_MAX);
  std::vector<Listener> found;
  std::vector<std::string> sockets;
  for (const std::string_view file : {"tcp", "tcp6", "udp", "udp6"}) {
    const Protocol protocol = file.starts_with("tcp") ? Protocol::Tcp : Protocol::Udp;
    for_each_row(root_ / "proc/net" / file, 10, [&](const Columns& row) {
      if (row[0] == "sl") return true;
      // TCP's listeners come first, so the connections of a busy server are never read.
      if (row[3] != (protocol == Protocol::Tcp ? "0A" : "07")) return protocol == Protocol::Udp;
      const Columns address = split(row[1], ':');
      const uint32_t port = hexadecimal_value(address.back());
      found.push_back({protocol, static_cast<uint16_t>(port), reach_of(address.front()), "",
                       port >= first_random && port <= last_random});
      sockets.emplace_back(row[9]);
      return true;
    });
  }
  UnclaimedSockets unclaimed;
  for (size_t i = 0; i < found.size(); ++i) {
    // The kernel's own sockets have no inode.
    if (sockets[i] != "0") unclaimed["socket:[" + sockets[i] + "]"] = &found[i];
  }
  find_holders(root_ / "proc", std::move(unclaimed));
  return found;
}

std::map<std::string, Path> LinuxProbe::programs() {
  constexpr std::string_view kReplaced = " (deleted)";
  std::map<std::string, Path> found;
  for (const Path& process : list_processes(root_ / "proc")) {
    std::error_code error;
    std::string program = std::filesystem::read_symlink(process / "exe", error);
    if (program.ends_with(kReplaced)) program.resize(program.size() - kReplaced.size());
    if (!error) found.emplace(service_of(process), program);
  }
  return found;
}

std::optional<std::string> LinuxProbe::package_manager() {
  const auto process = find_package_manager(root_);
  if (!process) return std::nullopt;
  const std::string name = kernel_text(format_text("/proc/{}/comm", *process));
  return name.empty() ? "a package manager" : name;
}

}  // namespace tally
