#include "userspace/update/root/initramfs.hpp"

#include <sys/mount.h>

#include <cstdio>

#include "userspace/base/descriptor.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/linux/efivarfs.hpp"
#include "userspace/linux/running_kernel.hpp"
#include "userspace/trial/trial.hpp"
#include "userspace/update/root/agent.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/root/reset.hpp"

namespace tally::update {
namespace {

constexpr const char* kStaging = "/run/tallyboot/root";

// Tells the running system what this initramfs can do.
void publish_abilities(FileSystem& files, const AgentTrust& trust) {
  trust.write(files, kAgentReportDirectory);
  std::set<Ability> abilities{Ability::KeepEtc, Ability::Reset};
  if (contains(read_file("/proc/filesystems", kMaxLoadedModulesBytes).value_or(""), "\terofs\n"))
    abilities.insert(Ability::Erofs);
  if (files.exists("/sys/module/dm_verity")) abilities.insert(Ability::Verity);
  write_abilities(files, abilities);
  files.replace(kAgentMark, read_file(kLoadedModules, kMaxLoadedModulesBytes).value_or(""));
}

AgentResult choose_root(RootDirectory& directory, const Path& data, const Path& state_directory,
                        bool requires_verity, const Tell& tell) {
  LinuxFileSystem files;
  Efivarfs variables{Path(kEfivarsPath)};
  const auto report = was_started_by_kexec() ? std::nullopt : read_report(variables);
  LinuxRootMounter mounter(state_directory);
  Agent agent{directory,
              variables,
              was_started_by_kexec() ? BootIdentity() : BootIdentity::read(variables),
              true,
              [&](const Layers& layers, RootUse use) { mounter.mount(layers, data, kStaging, use); },
              tell};
  // Only an entry is tried again and again; a partition is tried once.
  agent.has_fallback = !report || report->fallback || !report->counted;
  agent.is_updating = is_updating(files, data / state_directory.relative_path());
  if (report && report->counted && report->counted->is_every_boot)
    agent.tries = report->counted->name.counter;
  agent.requires_verity = requires_verity;
  return agent.run();
}

}  // namespace

AgentResult mount_root(const Path& data, const Path& state_directory, const Tell& tell) {
  LinuxFileSystem files;
  const AgentTrust trust = AgentTrust::read(files, kAgentTrustDirectory);
  publish_abilities(files, trust);
  // A link on the data partition could otherwise turn the agent's writes against the initramfs.
  if (trust.requires_verity)
    checked_call(::mount(nullptr, data.c_str(), nullptr, MS_REMOUNT | MS_BIND | MS_NOSYMFOLLOW, nullptr),
                 "cannot confine", data);
  RootDirectory directory(files, data / state_directory.relative_path());
  AgentResult result = AgentResult::PlainRoot;
  if (directory.is_in_use()) {
    unsigned long writable = MS_REMOUNT;
    if (trust.requires_verity) writable |= MS_NOSYMFOLLOW;
    if (::mount(nullptr, data.c_str(), nullptr, writable, nullptr) != 0)
      tell("the data partition stays read-only");
    try {
      carry_out_reset(files, directory, data);
    } catch (const std::exception& error) {
      tell(format_text("the reset has failed, and the next boot tries again: {}", error.what()));
    }
    result = choose_root(directory, data, state_directory, trust.requires_verity, tell);
  }
  if (result == AgentResult::PlainRoot && trust.requires_verity) throw Error("no root is verified");
  if (result == AgentResult::PlainRoot || result == AgentResult::Reboot) return result;

  if (result == AgentResult::OnTrial) files.replace(kTrialMark, "");
  if (result == AgentResult::Counted) files.replace(kRootFallbackMark, "fallback\n");
  if (directory.has(Flag::Factory)) files.replace(kFactoryDiskMark, "");
  // systemd in an initramfs shares every mount, and nothing can be moved out of a shared one.
  checked_call(::mount(nullptr, "/run", nullptr, MS_PRIVATE, nullptr), "cannot unshare", "/run");
  checked_call(::umount2(data.c_str(), MNT_DETACH), "cannot unmount", data);
  checked_call(::mount(kStaging, data.c_str(), nullptr, MS_MOVE, nullptr), "cannot move the root to", data);
  return result;
}

}  // namespace tally::update
