#include "userspace/linux/systemd_bus.hpp"

#include <sys/reboot.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>

#include "userspace/base/descriptor.hpp"
#include "userspace/linux/real_root.hpp"
#include "userspace/linux/running_kernel.hpp"

namespace tally {
namespace {

constexpr const char* kBusAddress = "DBUS_SYSTEM_BUS_ADDRESS";
constexpr const char* kService = "org.freedesktop.systemd1";
constexpr const char* kManagerObject = "/org/freedesktop/systemd1";
constexpr const char* kManager = "org.freedesktop.systemd1.Manager";
constexpr const char* kUnit = "org.freedesktop.systemd1.Unit";
constexpr const char* kServiceUnit = "org.freedesktop.systemd1.Service";
constexpr const char* kSocketUnit = "org.freedesktop.systemd1.Socket";
constexpr const char* kLogind = "org.freedesktop.login1";
constexpr const char* kLogindObject = "/org/freedesktop/login1";
constexpr const char* kLogindManager = "org.freedesktop.login1.Manager";
constexpr const char* kProperties = "org.freedesktop.DBus.Properties";

int checked(int result) {
  if (result < 0) throw Error(ErrorCode::NoSystemd, "cannot reach systemd: " + errno_failure(-result).cause);
  return result;
}

std::string take_cause(sd_bus_error& error, int result) {
  std::string cause = error.message != nullptr ? error.message : errno_failure(-result).cause;
  sd_bus_error_free(&error);
  return cause;
}

std::string unit_object(const std::string& name) {
  char* encoded = nullptr;
  checked(sd_bus_path_encode("/org/freedesktop/systemd1/unit", name.c_str(), &encoded));
  const std::unique_ptr<char, decltype(&std::free)> owner(encoded, std::free);
  return encoded;
}

std::vector<std::string> read_names(sd_bus_message* reply) {
  checked(sd_bus_message_enter_container(reply, 'a', "s"));
  std::vector<std::string> names;
  const char* name = nullptr;
  while (checked(sd_bus_message_read(reply, "s", &name)) > 0) names.emplace_back(name);
  return names;
}

}  // namespace

void SystemdBus::Release::operator()(sd_bus* bus) const {
  sd_bus_close_unref(bus);
}

void SystemdBus::Release::operator()(sd_bus_message* message) const {
  sd_bus_message_unref(message);
}

sd_bus* SystemdBus::connection() {
  if (bus_) return bus_.get();
  if (target_ == Target::None)
    throw Error(ErrorCode::NoSystemd, "this needs systemd, which does not run under --root");
  // Root talks to PID 1 directly: early in boot, and in emergency mode, there is no D-Bus daemon.
  const bool direct = ::geteuid() == 0 && std::getenv(kBusAddress) == nullptr;
  sd_bus* opened = nullptr;
  checked(direct ? sd_bus_new(&opened) : sd_bus_open_system(&opened));
  std::unique_ptr<sd_bus, Release> bus(opened);
  if (direct) {
    checked(sd_bus_set_address(opened, "unix:path=/run/systemd/private"));
    checked(sd_bus_start(opened));
  }
  bus_ = std::move(bus);
  return opened;
}

template <typename... Arguments>
SystemdBus::Message SystemdBus::call(const char* object, const char* interface, const char* method,
                                     const char* types, Arguments... arguments) {
  // A direct connection gets every signal, and they would pile up unread.
  while (bus_ && sd_bus_process(bus_.get(), nullptr) > 0) {
  }
  sd_bus_error error{};
  sd_bus_message* reply = nullptr;
  const int result = sd_bus_call_method(connection(), kService, object, interface, method, &error, &reply,
                                        types, arguments...);
  if (result >= 0) return Message(reply);
  bus_.reset();
  throw Error(ErrorCode::NoSystemd, "cannot ask systemd: " + take_cause(error, result));
}

SystemdBus::Message SystemdBus::property(const std::string& object, const char* name, const char* type) {
  Message reply =
      call(object.c_str(), kProperties, "Get", "ss", object == kManagerObject ? kManager : kUnit, name);
  checked(sd_bus_message_enter_container(reply.get(), 'v', type));
  return reply;
}

SystemdBus::Message SystemdBus::typed_property(const std::string& unit, const char* interface,
                                               const char* name, const char* type) {
  Message reply = call(unit_object(unit).c_str(), kProperties, "Get", "ss", interface, name);
  checked(sd_bus_message_enter_container(reply.get(), 'v', type));
  return reply;
}

bool SystemdBus::flag_property(const std::string& unit, const char* interface, const char* name) {
  int flag = 0;
  checked(sd_bus_message_read(typed_property(unit, interface, name, "b").get(), "b", &flag));
  return flag != 0;
}

std::string SystemdBus::text_property(const std::string& object, const char* name) {
  const Message reply = property(object, name, "s");
  const char* text = "";
  checked(sd_bus_message_read(reply.get(), "s", &text));
  return text;
}

Duration SystemdBus::time_property(const std::string& object, const char* name) {
  uint64_t microseconds = 0;
  checked(sd_bus_message_read(property(object, name, "t").get(), "t", &microseconds));

  return Duration(static_cast<int64_t>(microseconds));
}

SystemState SystemdBus::system_state() {
  const std::string state = text_property(kManagerObject, "SystemState");
  if (state == "stopping") return SystemState::Stopping;
  // While jobs are queued, ours among them, systemd says "starting" even in emergency mode.
  for (const char* target : {"emergency.target", "rescue.target"}) {
    if (text_property(unit_object(target), "ActiveState") == "active") return SystemState::Maintenance;
  }
  return SystemState::Up;
}

Duration SystemdBus::userspace_start() {
  return time_property(kManagerObject, "UserspaceTimestampMonotonic");
}

std::string SystemdBus::boot_target() {
  constexpr std::string_view kOption = "systemd.unit=";
  const std::string options = kernel_command_line();
  std::string target = "default.target";
  for (const std::string_view word : split(options, ' ')) {
    if (word.starts_with(kOption)) target = word.substr(kOption.size());
    if (word == "2" || word == "3" || word == "4") target = "multi-user.target";
  }
  return target;
}

UnitStatus SystemdBus::unit(const std::string& name) {
  const std::string object = unit_object(name);
  uint32_t job = 0;
  checked(sd_bus_message_read(property(object, "Job", "(uo)").get(), "(uo)", &job, nullptr));
  // The state is read after the job, since a unit changes its state before it loses its job.
  const std::string active = text_property(object, "ActiveState");
  if (active == "active" || active == "reloading" || active == "refreshing") {
    return {UnitState::Active, time_property(object, "ActiveEnterTimestampMonotonic"), job != 0};
  }
  if (job != 0) return {UnitState::Changing, {}, true};
  // A service that is about to restart passes through "failed" with another sub-state.
  if (active == "failed" && text_property(object, "SubState") == "failed") return {UnitState::Failed};
  if (active != "inactive") return {UnitState::Changing};
  const std::string load = text_property(object, "LoadState");
  if (load == "masked") return {UnitState::Masked};
  return {load == "not-found" ? UnitState::Missing : UnitState::Inactive};
}

ServiceRuns SystemdBus::runs_of(const std::string& name) {
  if (!name.ends_with(".service")) return {};
  const auto read = [&](const char* key, const char* type, auto number) {
    checked(sd_bus_message_read(typed_property(name, kServiceUnit, key, type).get(), type, &number));
    return number;
  };
  ServiceRuns runs{read("NRestarts", "u", uint32_t{})};
  const int code = read("ExecMainCode", "i", int32_t{});
  const int status = read("ExecMainStatus", "i", int32_t{});
  if (status != 0)
    runs.last_failure =
        format_text("{} {}", code == CLD_EXITED ? "exited with" : "was killed by signal", status);
  return runs;
}

std::vector<std::string> SystemdBus::units_in_state(const char* state, const char* pattern) {
  const Message reply = call(kManagerObject, kManager, "ListUnitsByPatterns", "asas", 1, state, 1, pattern);
  checked(sd_bus_message_enter_container(reply.get(), 'a', "(ssssssouso)"));
  std::vector<std::string> names;
  const char* name = nullptr;
  while (checked(sd_bus_message_read(reply.get(), "(ssssssouso)", &name, nullptr, nullptr, nullptr, nullptr,
                                     nullptr, nullptr, nullptr, nullptr, nullptr)) > 0) {
    names.emplace_back(name);
  }
  std::sort(names.begin(), names.end());
  return names;
}

std::vector<std::string> SystemdBus::failed_units() {
  return units_in_state("failed", "*");
}

std::vector<std::string> SystemdBus::busy_units() {
  const Message reply = call(kManagerObject, kManager, "ListJobs", "");
  checked(sd_bus_message_enter_container(reply.get(), 'a', "(usssoo)"));
  std::vector<std::string> names;
  const char* name = nullptr;
  const char* state = nullptr;
  while (checked(sd_bus_message_read(reply.get(), "(usssoo)", nullptr, &name, nullptr, &state, nullptr,
                                     nullptr)) > 0) {
    if (std::string_view(state) == "running") names.emplace_back(name);
  }
  std::sort(names.begin(), names.end());
  return names;
}

std::vector<std::string> SystemdBus::dependencies_of(const std::string& name, Dependency kind) {
  constexpr std::array kNames{"Requires", "WantedBy",    "RequiredBy", "BoundBy",
                              "Triggers", "TriggeredBy", "Conflicts"};
  return read_names(property(unit_object(name), kNames.at(static_cast<size_t>(kind)), "as").get());
}

std::vector<std::string> SystemdBus::list_units(UnitFilter filter, const std::string& glob) {
  return units_in_state(filter == UnitFilter::Loaded ? "loaded" : "active", glob.c_str());
}

// All the questions are sent before the first answer is awaited.
std::vector<SystemdBus::Message> SystemdBus::property_of_each(const std::vector<std::string>& units,
                                                              const char* interface, const char* name,
                                                              const char* type) try {
  std::vector<Message> replies(units.size());
  const auto keep = [](sd_bus_message* reply, void* place, sd_bus_error* /*error*/) {
    static_cast<Message*>(place)->reset(sd_bus_message_ref(reply));
    return 0;
  };
  for (size_t i = 0; i < units.size(); ++i) {
    checked(sd_bus_call_method_async(connection(), nullptr, kService, unit_object(units[i]).c_str(),
                                     kProperties, "Get", keep, &replies[i], "ss", interface, name));
  }
  for (const Message& reply : replies) {
    while (!reply) {
      if (checked(sd_bus_process(bus_.get(), nullptr)) == 0) checked(sd_bus_wait(bus_.get(), UINT64_MAX));
    }
    checked(-sd_bus_message_get_errno(reply.get()));
    checked(sd_bus_message_enter_container(reply.get(), 'v', type));
  }
  return replies;
} catch (const Error&) {
  // No late answer may reach the list that is gone.
  bus_.reset();
  throw;
}

std::vector<RunningService> SystemdBus::running_services() {
  const std::vector<std::string> names = units_in_state("running", "*.service");
  const std::vector<Message> files = property_of_each(names, kUnit, "FragmentPath", "s");
  const std::vector<Message> parents = property_of_each(names, kUnit, "WantedBy", "as");
  const std::vector<Message> restarts = property_of_each(names, kServiceUnit, "NRestarts", "u");
  std::vector<RunningService> services;
  for (size_t i = 0; i < names.size(); ++i) {
    const char* file = "";
    checked(sd_bus_message_read(files[i].get(), "s", &file));
    services.push_back({names[i], file, read_names(parents[i].get())});
    checked(sd_bus_message_read(restarts[i].get(), "u", &services.back().restarts));
  }
  return services;
}

std::string SystemdBus::id_of(const std::string& name) {
  return text_property(unit_object(name), "Id");
}

std::string SystemdBus::file_of(const std::string& name) {
  return text_property(unit_object(name), "FragmentPath");
}

Duration SystemdBus::last_active_time(const std::string& name) {
  const std::string object = unit_object(name);
  return time_property(object, "ActiveExitTimestampMonotonic") -
         time_property(object, "ActiveEnterTimestampMonotonic");
}

bool SystemdBus::delegates(const std::string& service) {
  return flag_property(service, kServiceUnit, "Delegate");
}

std::vector<std::pair<std::string, std::string>> SystemdBus::sockets_of(const std::string& socket) {
  const Message reply = typed_property(socket, kSocketUnit, "Listen", "a(ss)");
  checked(sd_bus_message_enter_container(reply.get(), 'a', "(ss)"));
  std::vector<std::pair<std::string, std::string>> sockets;
  const char* type = nullptr;
  const char* address = nullptr;
  while (checked(sd_bus_message_read(reply.get(), "(ss)", &type, &address)) > 0)
    sockets.emplace_back(type, address);
  return sockets;
}

std::vector<KeptSocket> SystemdBus::kept_sockets() {
  const auto stops = [&](const std::string& name) {
    return std::ranges::count(dependencies_of(name, Dependency::Conflicts), "shutdown.target") > 0;
  };
  std::vector<KeptSocket> sockets;
  for (const std::string& name : units_in_state("active", "*.socket")) {
    if (name.starts_with("systemd-") || stops(name)) continue;
    const std::vector<std::string> services = dependencies_of(name, Dependency::Triggers);
    if (flag_property(name, kSocketUnit, "Accept")) {
      sockets.push_back({name});
    } else if (!services.empty() && stops(services.front())) {
      sockets.push_back({name, services.front()});
    }
  }
  return sockets;
}

void SystemdBus::queue(UnitJob job, const std::string& name) {
  const char* method = job == UnitJob::Start ? "StartUnit" : "RestartUnit";
  if (job == UnitJob::Stop) method = "StopUnit";
  if (unit(name).state == UnitState::Missing && job == UnitJob::Stop) return;
  // Addressing the unit itself loads it; the manager's method fails for one that is not loaded.
  call(unit_object(name).c_str(), kUnit, "ResetFailed", "");
  call(kManagerObject, kManager, method, "ss", name.c_str(), "replace");
}

void SystemdBus::reload() {
  call(kManagerObject, kManager, "Reload", "");
}

std::vector<std::string> SystemdBus::shutdown_inhibitors() {
  sd_bus* opened = nullptr;
  if (target_ == Target::None || sd_bus_open_system(&opened) < 0) return {};
  const std::unique_ptr<sd_bus, Release> bus(opened);
  sd_bus_message* answer = nullptr;
  if (sd_bus_call_method(opened, kLogind, kLogindObject, kLogindManager, "ListInhibitors", nullptr, &answer,
                         "") < 0)
    return {};
  const Message reply(answer);
  std::vector<std::string> holders;
  const char* what = nullptr;
  const char* who = nullptr;
  const char* why = nullptr;
  const char* mode = nullptr;
  uint32_t pid = 0;
  sd_bus_message_enter_container(answer, 'a', "(ssssuu)");
  while (sd_bus_message_read(answer, "(ssssuu)", &what, &who, &why, &mode, nullptr, &pid) > 0) {
    if (contains(what, "shutdown") && std::string_view(mode).starts_with("block"))
      holders.push_back(format_text("{} (process {}: {})", who, pid, why));
  }
  return holders;
}

// logind tells sessions and inhibitors first. It is on the system bus, and not on PID 1's own socket.
void SystemdBus::soft_reboot() {
  constexpr uint64_t kSoftReboot = 4;
  sd_bus* opened = nullptr;
  checked(sd_bus_open_system(&opened));
  const std::unique_ptr<sd_bus, Release> bus(opened);
  sd_bus_error error{};
  const int result = sd_bus_call_method(opened, kLogind, kLogindObject, kLogindManager, "RebootWithFlags",
                                        &error, nullptr, "t", kSoftReboot);
  if (result < 0) throw Error("cannot ask logind: " + take_cause(error, result));
}

void SystemdBus::reboot() {
  call(kManagerObject, kManager, "StartUnit", "ss", "reboot.target", "replace-irreversibly");
}

void SystemdBus::force_reboot() {
  // Another bus means that the systemd which did not answer is not this machine's.
  if (target_ == Target::None || !is_booted_machine() || std::getenv(kBusAddress) != nullptr)
    throw Error("will not force a reboot: this is a container, a chroot, or a machine without systemd");
  // A hung disk must not hold this up, so a child syncs, for a while.
  if (::fork() == 0) {
    ::sync();
    ::_exit(0);
  }
  MonotonicClock().sleep(std::chrono::seconds(10));
  ::reboot(RB_AUTOBOOT);
  throw Error("cannot reboot: " + errno_failure().cause);
}

}  // namespace tally
