// A service that the boot starts and that stays running, or a socket unit with a port.
#include "userspace/trial/expectations/port.hpp"
#include "userspace/trial/expectations/stamps.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

// A service that has crashed and has not been up for this long since may be failing already.
constexpr Duration kTimeToProveItself = 1min;
// A service that ends well after this long was stopped, or was a job. One that is broken ends sooner.
constexpr Duration kShortestLife = 5s;

// The consoles follow the kernel's options, and restart at each logout.
bool is_ours_or_a_console(const std::string& unit) {
  return unit.starts_with("tallyboot-") || contains(unit, "getty");
}

// A masked unit's file is a device. A transient or runtime unit is gone after a reboot.
bool is_lasting_unit_file(const std::string& file, const Survey& survey) {
  std::error_code error;
  return !file.starts_with("/run/systemd/transient/") && !file.starts_with("/run/systemd/system/") &&
         is_regular_file(survey.in_root(file), error);
}

std::set<std::string> scheduled_units(ServiceManager& systemd) {
  std::set<std::string> units;
  for (const char* glob : {"*.timer", "*.path"}) {
    for (const std::string& trigger : systemd.list_units(UnitFilter::Active, glob)) {
      const Strings triggered = systemd.dependencies_of(trigger, Dependency::Triggers);
      units.insert(triggered.begin(), triggered.end());
    }
  }
  return units;
}

std::vector<Expectation> observe_services(Survey& survey) {
  ServiceManager& systemd = survey.machine.systemd;
  const std::set<std::string> scheduled = scheduled_units(systemd);
  const std::map<std::string, Path> programs = survey.machine.probe.programs();
  std::vector<Expectation> found;
  for (const auto& [name, file, wanted_by, restarts] : systemd.running_services()) {
    if (is_ours_or_a_console(name) || scheduled.contains(name) || !is_lasting_unit_file(file, survey))
      continue;
    const auto chain = survey.boot_chain(name, wanted_by);
    if (!chain) continue;
    if (restarts > 0 && survey.machine.clock.now() - systemd.unit(name).active_since < kTimeToProveItself)
      continue;
    Expectation service{"", name, name + " is running", name, {file}, {{"startedBy", *chain}}};
    if (const auto program = programs.find(name); program != programs.end())
      service.files.push_back(program->second);
    // A generator writes its units again from what it finds, and a container has a root of its own.
    const Strings missing = survey.missing_files(service);
    std::erase_if(service.files, [&](const std::string& path) {
      return path.starts_with("/run/") || std::ranges::count(missing, path) > 0;
    });
    found.push_back(std::move(service));
  }
  for (const std::string& name : systemd.list_units(UnitFilter::Active, "*.socket")) {
    if (ports_of_socket_unit(systemd, name).empty()) continue;
    const std::string file = systemd.file_of(name);
    if (const auto chain = survey.boot_chain(name); chain && is_lasting_unit_file(file, survey))
      found.push_back({"", name, name + " is listening", name, {file}, {{"startedBy", *chain}}});
  }
  return found;
}

// An instance is often started by a generator, from its program's own settings.
bool decides_start(const Expectation& service, std::string_view setting) {
  const auto is_named = [&](const std::string& unit) { return setting_names_unit(setting, unit); };
  return is_named(service.name) ||
         std::ranges::any_of(service.facts.value("startedBy", Strings()), is_named) ||
         (contains(service.name, "@") && setting_configures_unit(setting, service.name));
}

bool service_depends_on(const Expectation& service, std::string_view setting) {
  return decides_start(service, setting) || setting_configures_unit(setting, service.name);
}

// Returns how the administrator has given the service up, if that is so.
std::optional<std::string_view> find_intent(const Expectation& service, UnitState state, bool is_enabled,
                                            Survey& survey) {
  const bool is_run_over = survey.record.phase != ChangePhase::Running;
  const Strings edits = survey.edits_of(service);
  const auto decides = [&](const std::string& setting) { return decides_start(service, setting); };
  if (!is_enabled && std::ranges::any_of(edits, decides)) return "it was disabled";
  if (is_run_over && !survey.missing_files(service).empty()) return "it was removed";
  if (!is_enabled || state != UnitState::Inactive) return std::nullopt;
  if (is_run_over && !(service.is_lost && survey.is_same_boot) &&
      survey.machine.systemd.last_active_time(service.name) >= kShortestLife)
    return "it was stopped";
  if (!edits.empty() && !service.is_lost) return "its settings were changed";
  return std::nullopt;
}

// Returns what does the service's work now.
std::optional<std::string> find_successor(const Expectation& service, bool is_active, bool is_enabled,
                                          Survey& survey) {
  ServiceManager& systemd = survey.machine.systemd;
  bool has_ports = false;
  for (const Expectation& port : survey.record.expectations) {
    if (port.kind != kPortKind.word || port.unit != service.name) continue;
    // While it runs, it may be the one that listens.
    if (is_active || !is_served(port, survey.listeners())) return std::nullopt;
    has_ports = true;
  }
  if (has_ports) return "another unit";
  for (const std::string& trigger : systemd.dependencies_of(service.name, Dependency::TriggeredBy)) {
    if (systemd.unit(trigger).state == UnitState::Active) return trigger;
  }
  if (is_enabled) return std::nullopt;
  for (const Expectation& other : survey.observe(kServiceKind)) {
    if (other.name.ends_with(".service") &&
        !std::ranges::binary_search(survey.record.known_services, other.name))
      return other.name;
  }
  return std::nullopt;
}

Finding check_service(const Expectation& service, Survey& survey) {
  ServiceManager& systemd = survey.machine.systemd;
  const UnitStatus status = systemd.unit(service.name);
  // Until the reboot, a service runs on that a package has disabled.
  const bool may_be_disabled = survey.is_same_boot && service.is_touched;
  const bool is_active = status.state == UnitState::Active;
  const bool is_enabled =
      (is_active && !may_be_disabled) || (is_lasting_unit_file(systemd.file_of(service.name), survey) &&
                                          survey.boot_chain(systemd.id_of(service.name)));
  Finding finding = check_unit(systemd, service.name, status);
  if (is_active && is_enabled) return finding;

  if (const auto intent = find_intent(service, status.state, is_enabled, survey))
    return is_given_up(service, *intent);
  const bool is_broken = is_enabled && status.state != UnitState::Inactive;
  if (const auto successor =
          is_broken ? std::nullopt : find_successor(service, is_active, is_enabled, survey))
    return {service.name, CheckStatus::Passing,
            format_text("{} has taken the place of {}", *successor, service.name)};
  finding.status = CheckStatus::Failing;
  if (is_enabled) return finding;
  if (is_active || status.state == UnitState::Inactive)
    finding.detail = service.name + " is no longer enabled";
  finding.is_absent = true;
  if ((service.is_touched || service.is_lost) && !survey.record.has_snapshot)
    finding.origin = Origin::Packages;
  return finding;
}

}  // namespace

extern const ExpectationKind kServiceKind{"service", observe_services, service_depends_on, check_service};

}  // namespace tally
