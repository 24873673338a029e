#include "userspace/tallyupdate/this_device.hpp"

#include <systemd/sd-daemon.h>

#include "userspace/health/recorder.hpp"
#include "userspace/update/transport/directory_source.hpp"
#include "userspace/update/transport/web_source.hpp"

namespace tally::update {
namespace {

Settings read_settings(const Options& options) {
  Settings settings = Settings::read(options.config_directory());
  // Modules run in directories of their own, and units name their trees.
  settings.state_directory =
      std::filesystem::absolute(options.state_path.value_or(options.in_root(settings.state_directory)))
          .lexically_normal();
  settings.modules_directory = std::filesystem::absolute(options.in_root(settings.modules_directory));
  return settings;
}

}  // namespace

ThisDevice::ThisDevice(const Options& options)
    : options_(options),
      settings_(read_settings(options)),
      variables_(options.variables()),
      systemd_(options.root ? SystemdBus::Reach::None : SystemdBus::Reach::ThisMachine),
      host_{[&options] { return options.partitions(); }, variables_, HistoryFile(settings_.state_directory),
            systemd_, clock_},
      judge_(systemd_, clock_, read_health_settings(options.config_directory()),
             may_reboot() && sd_booted() > 0),
      mounter_(settings_.root.state_directory),
      device_{settings_,
              {std::filesystem::absolute(options.in_root("/")), variables_,
               may_reboot() && was_started_by_kexec()},
              files_,
              variables_,
              systemd_,
              clock_,
              terminal_,
              judge_,
              modules_,
              mounter_,
              [this] { return open_boot(); },
              [this] { return open_slots(); },
              [this](const std::string& address) { return open_source(address); },
              [this] { return read_trusted_keys(); },
              [this](const std::string& entry) -> std::optional<std::string> {
                const auto failure = Recorder(host_).last_failure_of(entry);
                return failure ? std::optional(describe(*failure)) : std::nullopt;
              }} {}

Expected<BootArea> ThisDevice::open_boot() {
  struct Locked {
    explicit Locked(const Options& options) : partitions(options.partitions()), lock(partitions.lock()) {}

    BootPartitions partitions;
    Descriptor lock;
  };
  try {
    const auto locked = std::make_shared<Locked>(options_);
    const Volumes volumes = locked->partitions.volumes();
    const Partition partition = volumes.partitions().back();
    return BootArea{volumes, partition, locked->partitions[partition].root(), locked};
  } catch (const NoEsp& error) {
    return error;
  }
}

std::unique_ptr<Source> ThisDevice::open_source(const std::string& address) {
  if (!contains(address, "://"))
    return std::make_unique<DirectorySource>(files_, std::filesystem::absolute(address).lexically_normal());
  return std::make_unique<WebSource>(ServerLink(settings_.server, clock_, terminal_), files_, terminal_,
                                     Url(address));
}

std::unique_ptr<SlotController> ThisDevice::open_slots() {
  const SlotSettings& configured = settings_.slots;
  if (!configured.controller.empty()) return make_command_controller(configured.controller);
  if (configured.partitions.empty())
    throw Error(ErrorCode::BadConfiguration, settings_.path.string() + " names no partitions; add [slots]");
  std::vector<Slot> slots;
  slots.reserve(configured.partitions.size());
  for (const Path& partition : configured.partitions)
    slots.push_back({partition, gpt_partition_of(partition)});
  return make_efi_controller(variables_, std::move(slots), configured.loader);
}

std::vector<Key> ThisDevice::read_trusted_keys() {
  const Path directory = options_.config_directory() / "keys";
  Strings faults;
  std::vector<Key> keys = Key::read_trusted(directory, faults);
  for (const std::string& fault : faults) terminal_.warn(fault);
  if (keys.empty())
    throw Error(ErrorCode::Untrusted,
                directory.string() + " holds no trusted key; copy your public key there");
  return keys;
}

}  // namespace tally::update
