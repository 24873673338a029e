#include "userspace/tallyupdate/this_device.hpp"

#include <systemd/sd-daemon.h>

#include "userspace/update/fleet/web_source.hpp"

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

ThisDevice::ThisDevice(const Options& options, std::optional<Duration> since)
    : options_(options),
      settings_(read_settings(options)),
      variables_(options.variables()),
      systemd_(options.root ? SystemdBus::Reach::None : SystemdBus::Reach::ThisMachine),
      host_{[&options] { return options.partitions(); }, variables_, HistoryFile(settings_.state_directory),
            systemd_, clock_},
      judge_(host_, read_health_settings(options.config_directory()), may_reboot() && sd_booted() > 0, since),
      mounter_(settings_.root.state_directory),
      device_{settings_,
              std::filesystem::absolute(options.in_root("/")),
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
              [this](const std::string& address) { return open_source(device_, address); },
              [this] { return trusted_keys(); },
              Moment::now,
              may_reboot() && was_started_by_kexec()} {}

BootArea ThisDevice::open_boot() {
  struct Locked {
    explicit Locked(const Options& options) : partitions(options.partitions()), lock(partitions.lock()) {}

    BootPartitions partitions;
    Descriptor lock;
  };
  const auto locked = std::make_shared<Locked>(options_);
  const Volumes volumes = locked->partitions.volumes();
  const Partition partition = volumes.partitions().back();
  return {volumes, partition, locked->partitions[partition].root(), locked};
}

std::unique_ptr<BootController> ThisDevice::open_slots() {
  const SlotSettings& configured = settings_.slots;
  if (!configured.controller.empty()) return make_command_controller(configured.controller);
  if (configured.partitions.empty())
    throw Error(settings_.path.string() + " names no partitions; add [slots]");
  std::vector<Slot> slots;
  slots.reserve(configured.partitions.size());
  for (const Path& partition : configured.partitions)
    slots.push_back({partition, gpt_partition_of(partition)});
  return make_efi_controller(variables_, std::move(slots), configured.loader);
}

std::vector<Key> ThisDevice::trusted_keys() {
  const Path directory = options_.config_directory() / "keys";
  Strings faults;
  std::vector<Key> keys = Key::read_trusted(directory, faults);
  for (const std::string& fault : faults) terminal_.warn(fault);
  if (keys.empty()) throw Error(directory.string() + " holds no trusted key; copy your public key there");
  return keys;
}

}  // namespace tally::update
