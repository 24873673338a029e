// What the kernel shows of the network and of the running programs. Nothing here changes the machine.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

struct Link {
  std::string name;
  std::string hardware_address = {};
  // It is a device, or is stacked on one, as a bond, a VLAN and a bridge with a real port are.
  bool has_device = true;
  bool has_carrier = true;
  // These leave out the addresses that are valid only on the link itself.
  std::vector<std::string> addresses = {};
  // This is the bond or the bridge that it is a port of.
  std::string master = {};
  // systemd-networkd or NetworkManager has a configuration for it.
  bool is_managed = false;
};

enum class Family { Ipv4, Ipv6 };

struct DefaultRoute {
  Family family;
  std::string link;
};

enum class Protocol { Tcp, Udp };
// Who can reach a socket. The narrowest comes first.
enum class Reach { Loopback, OneAddress, AllAddresses };

struct Listener {
  Protocol protocol;
  uint16_t port;
  Reach reach = Reach::AllAddresses;
  // A process of this service holds the socket. It is empty for any other holder.
  std::string service = {};
  // The kernel hands out such ports at random.
  bool is_ephemeral = false;
};

class SystemProbe {
 public:
  virtual ~SystemProbe() = default;

  // Leaves out the loopback link.
  virtual std::vector<Link> links() = 0;
  virtual std::vector<DefaultRoute> default_routes() = 0;
  virtual std::vector<Listener> listeners() = 0;
  // Returns the program of each service's first process.
  virtual std::map<std::string, Path> programs() = 0;
  // Returns the name of the package manager that is at work.
  virtual std::optional<std::string> package_manager() = 0;
};

// It reads /proc and /sys below `root`. Only root learns who holds a socket, or a package manager's lock.
class LinuxProbe final : public SystemProbe {
 public:
  explicit LinuxProbe(Path root = "/") : root_(std::move(root)) {}

  std::vector<Link> links() override;
  std::vector<DefaultRoute> default_routes() override;
  std::vector<Listener> listeners() override;
  std::map<std::string, Path> programs() override;
  std::optional<std::string> package_manager() override;

 private:
  Path root_;
};

}  // namespace tally
