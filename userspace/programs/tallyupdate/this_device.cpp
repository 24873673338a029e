#include "userspace/programs/tallyupdate/this_device.hpp"

#include <fcntl.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "userspace/linux/running_kernel.hpp"
#include "userspace/trial/recorder.hpp"
#include "userspace/update/device/takeover.hpp"
#include "userspace/update/transport/directory_source.hpp"
#include "userspace/update/transport/file_source.hpp"
#include "userspace/update/transport/pipe_source.hpp"
#include "userspace/update/transport/web_source.hpp"

namespace tally::update {
namespace {

// The clock of the machine that works on an image says nothing about the image's own.
ClockReading read_clock(const Options& options) {
  return {std::time(nullptr), !options.root && is_clock_synchronised()};
}

Settings read_settings(const Options& options) {
  Settings settings = Settings::read(options.config_directory());
  // Modules run in directories of their own, and units name their trees.
  settings.state_directory =
      std::filesystem::absolute(options.state_path.value_or(options.in_root(settings.state_directory)))
          .lexically_normal();
  settings.modules_directory = std::filesystem::absolute(options.in_root(settings.modules_directory));
  if (settings.decryption_key.starts_with('/'))
    settings.decryption_key = options.in_root(settings.decryption_key);
  LinuxFileSystem files;
  settings.server.http.earliest_time =
      TrustRecord::read(files, settings.state_directory).earliest_time(read_clock(options));
  return settings;
}

}  // namespace

ThisDevice::ThisDevice(const Options& options)
    : options_(options),
      settings_(read_settings(options)),
      host_(options, settings_.state_directory),
      judge_(*host_, host_.read_settings(), may_reboot() && sd_booted() > 0),
      mounter_(settings_.root.state_directory),
      device_{settings_,
              {std::filesystem::absolute(options.in_root("/")), variables_,
               may_reboot() && was_started_by_kexec(), Timestamp::now, read_clock(options).is_synchronised},
              files_,
              variables_,
              host_->systemd,
              clock_,
              progress_,
              judge_,
              modules_,
              mounter_,
              [this] { return open_boot(); },
              [this] { return open_slots(); },
              [this](const std::string& address) { return open_source(address); },
              [this] { return read_trust(); },
              [this](const std::string& entry) { return Recorder(*host_).last_failure_of(entry); }} {}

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
  const auto heed_cancellation = [this] { Takeover(device_.system, files_).stop_if_cancelled(); };
  if (contains(address, "://"))
    return std::make_unique<WebSource>(ServerLink(settings_.server, clock_, progress_, heed_cancellation),
                                       files_, progress_, Url(address));
  if (address == "-") {
    if (::isatty(STDIN_FILENO) == 1) throw UsageError("'-' reads the bundle from a pipe, and there is none");
    return std::make_unique<PipeSource>(
        "standard input",
        Descriptor(checked_call(::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0), "cannot read", address)),
        heed_cancellation);
  }
  const Path path = std::filesystem::absolute(address).lexically_normal();
  if (std::filesystem::is_fifo(path))
    return std::make_unique<PipeSource>(
        path, require(Descriptor::open(path, O_RDONLY), "cannot read " + address), heed_cancellation);
  const bool is_file =
      files_.exists(path) ? !std::filesystem::is_directory(path) : address.ends_with(kOneFileSuffix);
  if (is_file) return std::make_unique<FileSource>(files_, path);
  return std::make_unique<DirectorySource>(files_, path);
}

std::unique_ptr<SlotController> ThisDevice::open_slots() {
  const SlotSettings& configured = settings_.slots;
  if (!configured.controller.empty()) return make_command_controller(configured.controller);
  if (configured.partitions.empty())
    throw Error(ErrorCode::BadConfiguration, settings_.path.string() + " names no partitions; add [slots]");
  if (options_.variables().are_in_files())
    throw Error(ErrorCode::VariableRefused,
                "this firmware takes no boot options from Linux; give [slots] in " + settings_.path.string() +
                    " a controller");
  std::vector<Slot> slots;
  slots.reserve(configured.partitions.size());
  for (const Path& partition : configured.partitions)
    slots.push_back({partition, gpt_partition_of(partition)});
  return make_efi_controller(variables_, std::move(slots), configured.loader);
}

Trust ThisDevice::read_trust() {
  if (settings_.signer_purpose != kAnyPurpose && !is_purpose(settings_.signer_purpose))
    throw Error(
        ErrorCode::BadConfiguration,
        format_text(R"({}: signer_purpose is '{}'; give a name such as "codeSigning", an OID, or "any")",
                    settings_.path.native(), settings_.signer_purpose));
  const Path directory = options_.config_directory() / "keys";
  Strings faults;
  Trust trust = Trust::read(directory, settings_.signer_purpose, faults);
  for (const std::string& fault : faults) progress_.warn(fault);
  if (!trust.trusts_anyone())
    throw Error(ErrorCode::Untrusted,
                directory.string() +
                    " holds no trusted key; copy your public key there, or your authority's certificate");
  return trust;
}

}  // namespace tally::update
