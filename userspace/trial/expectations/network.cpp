// A link with an address, and a default route through such a link.
#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/trial/expectations/survey.hpp"

namespace tally {
namespace {

// These are where ifupdown, systemd-networkd, netplan and NetworkManager are told about links.
constexpr std::array<std::string_view, 5> kNetworkSettings{"network/interfaces", "network/interfaces.d",
                                                           "systemd/network", "netplan",
                                                           "NetworkManager/system-connections"};
constexpr Words<Family, 2> kFamilies{{"IPv4", "IPv6"}};

// Returns each word of the network's settings, without their comments.
std::set<std::string> words_of_network_settings(const Survey& survey) {
  std::string text;
  for (const std::string_view setting : kNetworkSettings) {
    const Path path = survey.in_root("etc") / setting;
    try {
      for (const Path& file : is_directory(path) ? list_directory(path) : std::vector{path})
        text += is_regular_file(file) ? read_file(file, 16 * kMaxSettingsBytes).value_or("") + "\n" : "";
    } catch (const std::exception&) {
      // Only root may read the settings that hold a password.
      continue;
    }
  }
  std::set<std::string> words;
  for (const std::string_view line : split(text, '\n')) {
    std::string plain = lower_case(line.substr(0, line.find('#')));
    std::ranges::replace_if(
        plain,
        [](char c) {
          return contains("\t\r=,\"'[]{}/", {&c, 1});
        },
        ' ');
    // ifupdown brings up only the links on its lines 'auto' and 'allow-hotplug'.
    std::vector<std::string_view> parts = split(plain, ' ');
    std::erase(parts, "");
    if (parts.size() > 1 && parts[0] == "iface") parts.erase(parts.begin() + 1);
    for (const std::string_view word : parts) words.emplace(word.substr(0, word.find_last_not_of(':') + 1));
  }
  words.erase("");
  return words;
}

bool is_named_in(const std::set<std::string>& words, std::string_view name,
                 const std::string& hardware_address) {
  return words.contains(lower_case(name)) || words.contains(hardware_address);
}

bool is_online(const Link& link) {
  return link.has_carrier && !link.addresses.empty();
}

const Link* find_link(Survey& survey, const std::string& name) {
  const auto found = std::ranges::find(survey.links(), name, &Link::name);
  return found == survey.links().end() ? nullptr : &*found;
}

std::vector<Expectation> observe_links(Survey& survey) {
  const std::set<std::string> words = words_of_network_settings(survey);
  std::vector<Expectation> found;
  for (const Link& link : survey.links()) {
    const std::string name = "link:" + link.name;
    // A container's link can have the hardware address of a real one.
    const bool is_named = is_named_in(words, link.name, link.has_device ? link.hardware_address : "");
    const Expectation* before = survey.record.find(name);
    const bool came_by_itself =
        survey.is_fresh_boot || (before != nullptr && !before->facts.value("named", false));
    if (!is_online(link) || !(is_named || (link.has_device && (link.is_managed || came_by_itself)))) continue;
    found.push_back({"",
                     name,
                     link.name + " has an address",
                     "",
                     {},
                     {{"link", link.name}, {"hardwareAddress", link.hardware_address}, {"named", is_named}}});
  }
  return found;
}

bool link_depends_on(const Expectation& /*link*/, std::string_view setting) {
  return std::ranges::any_of(kNetworkSettings,
                             [&](std::string_view own) { return setting.starts_with(own); });
}

// A new kernel or udev may give the same device another name.
const Link* find_same_link(const Expectation& expected, Survey& survey) {
  if (const Link* link = find_link(survey, expected.facts.at("link"))) return link;
  const auto found = std::ranges::find_if(survey.links(), [&](const Link& link) {
    return !link.hardware_address.empty() && link.hardware_address == expected.facts.at("hardwareAddress") &&
           survey.record.find("link:" + link.name) == nullptr;
  });
  return found == survey.links().end() ? nullptr : &*found;
}

Finding check_link(const Expectation& expected, Survey& survey) {
  const std::string name = expected.facts.at("link");
  const Link* link = find_same_link(expected, survey);
  for (const Link* upper = link; upper != nullptr; upper = find_link(survey, upper->master)) {
    if (is_online(*upper)) return holds(expected);
  }
  // No change to the settings is meant to cut the machine off, or to lose a device that they still name.
  const auto is_way_in = [](const Link& other) { return other.has_device && is_online(other); };
  if (!survey.edits_of(expected).empty() && std::ranges::any_of(survey.links(), is_way_in) &&
      (link != nullptr || !is_named_in(words_of_network_settings(survey), name, "")))
    return is_given_up(expected, "the network has other settings now");
  if (link == nullptr) {
    Finding finding = is_unmet(expected, format_text("the link {} is gone", name));
    finding.is_absent = true;
    return finding;
  }
  if (link->name != name)
    return is_unmet(expected,
                    format_text("the link {} is now called {}, and has no address", name, link->name));
  return is_unmet(expected,
                  format_text("the link {} {}", name, link->has_carrier ? "has no address" : "is down"),
                  Origin::Outside);
}

std::vector<Expectation> observe_routes(Survey& survey) {
  std::set<Family> families;
  for (const DefaultRoute& route : survey.machine.probe.default_routes()) {
    if (std::ranges::count(survey.observe(kLinkKind), "link:" + route.link, &Expectation::name) > 0)
      families.insert(route.family);
  }
  std::vector<Expectation> found;
  for (const Family family : families) {
    const std::string word = kFamilies[family];
    found.push_back({"",
                     "route:" + lower_case(word),
                     "there is a default route for " + word,
                     "",
                     {},
                     {{"family", word}}});
  }
  return found;
}

// IPv6 is turned off by a parameter of the kernel.
bool route_depends_on(const Expectation& route, std::string_view setting) {
  const bool sets_parameters =
      setting.starts_with("sysctl") || setting.starts_with("default/grub") || setting == "kernel/cmdline";
  return link_depends_on(route, setting) ||
         (sets_parameters && route.facts.at("family") == kFamilies[Family::Ipv6]);
}

Finding check_route(const Expectation& route, Survey& survey) {
  const Family family = kFamilies.read(route.facts.at("family"));
  if (std::ranges::count(survey.machine.probe.default_routes(), family, &DefaultRoute::family) > 0)
    return holds(route);
  // An edit is no excuse while the settings still ask for a gateway, unless the machine is fine without IPv6.
  const auto is_wanted = [&] {
    const std::set<std::string> words = words_of_network_settings(survey);
    return std::ranges::any_of(std::array{"gateway", "gateway4", "via", "dhcp", "dhcp4", "method"},
                               [&](const char* word) { return words.contains(word); });
  };
  if (!survey.edits_of(route).empty() &&
      ((family == Family::Ipv6 && !survey.machine.probe.default_routes().empty()) || !is_wanted()))
    return is_given_up(route, "the network has other settings now");
  return is_unmet(route, "there is no default route for " + kFamilies[family], Origin::Outside);
}

}  // namespace

extern const ExpectationKind kLinkKind{"link", observe_links, link_depends_on, check_link};
extern const ExpectationKind kRouteKind{"route", observe_routes, route_depends_on, check_route};

}  // namespace tally
