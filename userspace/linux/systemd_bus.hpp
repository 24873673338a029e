#pragma once

#include <memory>

#include "userspace/linux/service_manager.hpp"

struct sd_bus;
struct sd_bus_message;

namespace tally {

// Connects on first use, and again after an error, so it outlasts a re-execution of systemd.
class SystemdBus final : public ServiceManager {
 public:
  // With `None`, every call fails: work on an image must not touch the machine that it is on.
  enum class Target { ThisMachine, None };

  explicit SystemdBus(Target target = Target::ThisMachine) : target_(target) {}

  SystemState system_state() override;
  Duration userspace_start() override;
  std::string boot_target() override;
  UnitStatus unit(const std::string& name) override;
  ServiceRuns runs_of(const std::string& name) override;
  std::vector<std::string> failed_units() override;
  std::vector<std::string> busy_units() override;
  std::vector<std::string> dependencies_of(const std::string& name, Dependency kind) override;
  std::vector<std::string> list_units(UnitFilter filter, const std::string& glob) override;
  std::vector<RunningService> running_services() override;
  std::string id_of(const std::string& name) override;
  std::string file_of(const std::string& name) override;
  Duration last_active_time(const std::string& name) override;
  bool delegates(const std::string& service) override;
  std::vector<std::pair<std::string, std::string>> sockets_of(const std::string& socket) override;
  std::vector<KeptSocket> kept_sockets() override;

  void queue(UnitJob job, const std::string& name) override;
  void reload() override;

  std::vector<std::string> shutdown_inhibitors() override;
  void soft_reboot() override;
  void reboot() override;
  void force_reboot() override;

 private:
  struct Release {
    void operator()(sd_bus* bus) const;
    void operator()(sd_bus_message* message) const;
  };
  using Message = std::unique_ptr<sd_bus_message, Release>;

  sd_bus* connection();
  template <typename... Arguments>
  Message call(const char* object, const char* interface, const char* method, const char* types,
               Arguments... arguments);
  // Returns the reply, positioned inside the variant that holds the value.
  Message property(const std::string& object, const char* name, const char* type);
  std::string text_property(const std::string& object, const char* name);
  Duration time_property(const std::string& object, const char* name);
  Message typed_property(const std::string& unit, const char* interface, const char* name, const char* type);
  std::vector<Message> property_of_each(const std::vector<std::string>& units, const char* interface,
                                        const char* name, const char* type);
  bool flag_property(const std::string& unit, const char* interface, const char* name);
  // Returns their names in order.
  std::vector<std::string> units_in_state(const char* state, const char* pattern);

  Target target_;
  std::unique_ptr<sd_bus, Release> bus_;
};

}  // namespace tally
