#include "userspace/esp/loader/loader_setup.hpp"

#include "shared/config.hpp"
#include "shared/safe_rename.hpp"
#include "shared/variable_files.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally {
namespace {

constexpr std::string_view kEntryTypePath = "/loader/entries.srel";
constexpr std::string_view kLoaderConf = "#timeout 3\n#default *-6.12.*\n";

std::string tallyboot_conf(std::string_view trial_options) {
  return format_text(
      "# Added to the options of entries on trial, so that a panic reboots.\ntrial-options {}\n# Reset the "
      "machine if a trial hangs for this many seconds.\n#watchdog 120\n",
      trial_options);
}

// dracut has options of its own for what panic= means to initramfs-tools.
constexpr std::string_view kTrialOptions = "panic=10 rd.shell=0 rd.emergency=reboot";
constexpr std::string_view kFirstTrialOptions = "panic=10";

}  // namespace

void prepare_partitions(BootPartitions& partitions, Changes& changes) {
  DirectoryVolume& esp = partitions[Partition::Esp];
  if (!esp.exists(kLoaderConfPath)) changes.write(esp.resolve(kLoaderConfPath), kLoaderConf);
  if (!esp.exists(kTallybootConfPath))
    changes.write(esp.resolve(kTallybootConfPath), tallyboot_conf(kTrialOptions));
  upgrade_partitions(partitions, changes);
  if (changes.is_dry_run()) return;
  for (const Partition partition : partitions.volumes().partitions()) {
    DirectoryVolume& volume = partitions[partition];
    LinuxFileSystem().make_directories(volume.resolve(kEntriesDirectory));
    require(reserve_rename_note(volume), "cannot write " + volume.resolve(kRenameNotePath).string());
  }
}

void reserve_variable_files(DirectoryVolume& esp, Changes& changes) {
  for (const std::string_view path : kVariableFilePaths) {
    if (!esp.exists(path)) changes.write(esp.resolve(path), VariableFiles::empty_file());
  }
}

void upgrade_partitions(BootPartitions& partitions, Changes& changes) {
  const Path configuration = partitions[Partition::Esp].resolve(kTallybootConfPath);
  if (file_holds(configuration, tallyboot_conf(kFirstTrialOptions)))
    changes.write(configuration, tallyboot_conf(kTrialOptions));
  // Without this file, kernel-install takes the layout to be "other", and no new kernel gets an entry.
  DirectoryVolume& volume = partitions[partitions.volumes().partitions().back()];
  if (!volume.exists(kEntryTypePath)) changes.write(volume.resolve(kEntryTypePath), "type1\n");
}

}  // namespace tally
