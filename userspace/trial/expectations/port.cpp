// A fixed port that an expected service or socket unit listens on.
#include "userspace/trial/expectations/port.hpp"

#include "userspace/base/descriptor.hpp"
#include "userspace/trial/expectations/stamps.hpp"

namespace tally {
namespace {

constexpr Words<Protocol, 2> kProtocols{{"tcp", "udp"}};
constexpr Words<Reach, 3> kReaches{{"loopback", "one address", "all addresses"}};

std::string port_name(const Listener& listener) {
  return format_text("{}:{}", kProtocols[listener.protocol], listener.port);
}

// Returns "port 22", or "UDP port 53".
std::string port_phrase(const std::string& name) {
  return format_text("{}port {}", name.starts_with("udp") ? "UDP " : "", split(name, ':').back());
}

Reach reach_of_port(const Expectation& port) {
  return kReaches.read(port.facts.at("reach"));
}

// Resolvers and RPC programs pick UDP ports at random, even low ones, so those count only if they have a
// name.
class FixedPorts {
 public:
  explicit FixedPorts(const Survey& survey)
      : services_(replace_all(read_file(survey.in_root("etc/services"), kMaxBytes).value_or(""), '\t', ' ')) {
  }

  bool includes(const Listener& listener) const {
    // A DHCP client holds its port only at times, and the link's address tells whether it works.
    constexpr std::array<uint16_t, 2> kDhcpClients{68, 546};
    if (listener.protocol == Protocol::Tcp && !listener.is_ephemeral) return true;
    return std::ranges::count(kDhcpClients, listener.port) == 0 &&
           contains(services_, format_text(" {}/{}", listener.port, kProtocols[listener.protocol]));
  }

 private:
  static constexpr size_t kMaxBytes = size_t{4} * 1024 * 1024;
  std::string services_;
};

std::vector<Expectation> observe_ports(Survey& survey) {
  ServiceManager& systemd = survey.machine.systemd;
  std::map<std::string, const Expectation*> units;
  std::map<std::pair<Protocol, uint16_t>, const Expectation*> socket_units;
  for (const Expectation& unit : survey.observe(kServiceKind)) {
    units[unit.name] = &unit;
    if (!unit.name.ends_with(".socket")) continue;
    for (const auto& port : ports_of_socket_unit(systemd, unit.name)) socket_units[port] = &unit;
  }
  const FixedPorts fixed(survey);
  std::map<std::pair<Protocol, uint16_t>, Expectation> ports;
  for (const Listener& listener : survey.listeners()) {
    const std::pair key(listener.protocol, listener.port);
    const Expectation* owner = socket_units.contains(key) ? socket_units[key] : nullptr;
    // The ports of a manager of containers come and go with those.
    if (owner == nullptr && units.contains(listener.service) && fixed.includes(listener) &&
        !systemd.delegates(listener.service))
      owner = units[listener.service];
    if (owner == nullptr || (ports.contains(key) && reach_of_port(ports[key]) >= listener.reach)) continue;
    const std::string name = port_name(listener);
    ports[key] = {
        "",
        name,
        format_text("{} listens on {}, on {}", owner->name, port_phrase(name), kReaches[listener.reach]),
        owner->name,
        owner->files,
        {{"reach", kReaches[listener.reach]}}};
  }
  std::vector<Expectation> found;
  found.reserve(ports.size());
  for (auto& [key, port] : ports) found.push_back(std::move(port));
  return found;
}

bool port_depends_on(const Expectation& port, std::string_view setting) {
  return setting_names_unit(setting, port.unit) || setting_configures_unit(setting, port.unit);
}

// A program may keep its settings anywhere. If it listens where it did not, and no package has had a hand in
// that, someone has told it to.
bool has_moved(const Expectation& port, Survey& survey) {
  if (port.is_lost || port.is_touched || survey.record.phase == ChangePhase::Running) return false;
  return std::ranges::any_of(survey.observe(kPortKind), [&](const Expectation& now) {
    const Expectation* before = survey.record.find(now.name);
    return now.unit == port.unit &&
           (before == nullptr || before->unit != now.unit || before->facts != now.facts);
  });
}

Finding check_port(const Expectation& port, Survey& survey) {
  if (is_served(port, survey.listeners())) return holds(port);
  const Expectation* owner = survey.record.find(port.unit);
  const Finding of_owner = owner != nullptr ? survey.check(*owner) : is_unmet(port, "");
  if (of_owner.status == CheckStatus::Warning) return is_given_up(port, "neither is " + port.unit);
  if (!of_owner.is_failure() && (!survey.edits_of(port).empty() || has_moved(port, survey)))
    return is_given_up(port, port.unit + " has other settings now");

  const auto is_narrower = [&](const Listener& listener) { return port_name(listener) == port.name; };
  return is_unmet(
      port,
      std::ranges::any_of(survey.listeners(), is_narrower)
          ? format_text("{} is no longer open on {}", port_phrase(port.name), kReaches[reach_of_port(port)])
          : "nothing listens on " + port_phrase(port.name),
      of_owner.origin);
}

}  // namespace

std::vector<std::pair<Protocol, uint16_t>> ports_of_socket_unit(ServiceManager& systemd,
                                                                const std::string& unit) {
  std::vector<std::pair<Protocol, uint16_t>> ports;
  for (const auto& [type, address] : systemd.sockets_of(unit)) {
    const bool is_internet = address.starts_with('[') || (!address.empty() && is_digit(address.front()));
    // An address that is bound to a link ends with its name, as "[::]:22%eth0" does.
    const auto port = parse_decimal(split(split(address, ':').back(), '%').front());
    if (is_internet && port && (type == "Stream" || type == "Datagram"))
      ports.emplace_back(type == "Stream" ? Protocol::Tcp : Protocol::Udp, static_cast<uint16_t>(*port));
  }
  return ports;
}

bool is_served(const Expectation& port, const std::vector<Listener>& listeners) {
  const auto number = parse_decimal(split(port.name, ':').back());
  return std::ranges::any_of(listeners, [&](const Listener& listener) {
    return listener.port == number && port_name(listener) == port.name &&
           listener.reach >= reach_of_port(port);
  });
}

extern const ExpectationKind kPortKind{"port", observe_ports, port_depends_on, check_port};

}  // namespace tally
