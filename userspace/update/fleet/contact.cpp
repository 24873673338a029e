#include "userspace/update/fleet/contact.hpp"

#include "userspace/esp/entries/kernel_settings.hpp"
#include "userspace/update/device/takeover.hpp"

namespace tally::update {

Duration Contact::interval() const {
  const ServerSettings& server = device.settings.server;
  return server.kind == ServerKind::Hawkbit && record.server_seconds
             ? std::chrono::seconds(*record.server_seconds)
             : server.interval;
}

ServerLink Contact::make_link() const {
  return {device.settings.server, device.clock, device.progress,
          [this] { Takeover(device.system, device.files).stop_if_cancelled(); },
          [this](Duration time) { schedule.stay_away(time); }};
}

void Contact::save_record() const {
  try {
    record.write(device.files, device.system.root());
  } catch (const Error& error) {
    device.progress.warn(error.what());
  }
}

std::string Contact::device_id() const {
  const Settings& settings = device.settings;
  const std::string& configured = settings.server.id;
  std::string id = configured.empty() ? KernelSettings(device.system.root()).machine_id() : configured;
  if (id.empty())
    throw Error(ErrorCode::BadConfiguration,
                settings.path.string() + ": this machine has no machine id; give [server] an 'id'");
  return id;
}

}  // namespace tally::update
