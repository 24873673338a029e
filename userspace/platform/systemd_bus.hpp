#pragma once

#include <memory>

#include "userspace/platform/service_manager.hpp"

struct sd_bus;
struct sd_bus_message;

namespace tally {

// Connects on first use, and again after an error, so it outlasts a re-execution of systemd.
class SystemdBus final : public ServiceManager {
 public:
  SystemState system_state() override;
  Duration userspace_start() override;
  std::string boot_target() override;
  UnitStatus unit(const std::string& name) override;
  std::vector<std::string> failed_units() override;
  std::vector<std::string> busy_units() override;
  std::vector<std::string> requirements_of(const std::string& name) override;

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
  // Positioned inside the variant.
  Message property(const std::string& object, const char* name, const char* type);
  std::string text_property(const std::string& object, const char* name);
  Duration time_property(const std::string& object, const char* name);

  std::unique_ptr<sd_bus, Release> bus_;
};

}  // namespace tally
