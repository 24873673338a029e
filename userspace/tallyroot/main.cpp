// Runs in the initramfs, with the data partition mounted where the root belongs, and puts the root there.
// Usage: tallyroot ROOT-MOUNT-POINT STATE-DIRECTORY. It exits with 3 if the machine should reboot.
#include <sys/mount.h>

#include <cstdio>

#include "userspace/boot/bless.hpp"
#include "userspace/platform/efivarfs.hpp"
#include "userspace/platform/files.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/update/root/agent.hpp"

namespace tally::update {
namespace {

constexpr int kRebootStatus = 3;
constexpr const char* kStaging = "/run/tallyboot/root";

void tell(const std::string& message) {
  std::fputs(("tallyroot: " + message + "\n").c_str(), stderr);
}

AgentResult mount_root(const Path& data, const Path& state_directory) {
  LinuxFileSystem files;

  files.make_directories(Path(kAgentMark).parent_path());
  files.replace(kAgentMark, read_file(kLoadedModules, kMaxLoadedModulesBytes).value_or(""));
  RootDirectory directory(files, data / state_directory.relative_path());
  if (!directory.is_in_use()) return AgentResult::PlainRoot;
  if (::mount(nullptr, data.c_str(), nullptr, MS_REMOUNT, nullptr) != 0)
    tell("the data partition stays read-only");

  Efivarfs variables{Path(kEfivarsPath)};
  const auto report = read_report(variables);
  LinuxRootMounter mounter(state_directory);
  Agent agent{directory, was_started_by_kexec() ? BootIdentity() : BootIdentity::read(variables), true,
              [&](const Layers& layers, RootUse use) { mounter.mount(layers, data, kStaging, use); }, tell};
  // Only an entry is tried again and again; a partition is tried once.
  agent.has_fallback = !report || report->fallback || !report->counted;
  const AgentResult result = agent.run();
  if (result == AgentResult::PlainRoot || result == AgentResult::Reboot) return result;

  if (result == AgentResult::OnTrial) files.replace(kTrialMark, "");
  // systemd in an initramfs shares every mount, and nothing can be moved out of a shared one.
  checked_call(::mount(nullptr, "/run", nullptr, MS_PRIVATE, nullptr), "cannot unshare", "/run");
  checked_call(::umount2(data.c_str(), MNT_DETACH), "cannot unmount", data);
  checked_call(::mount(kStaging, data.c_str(), nullptr, MS_MOVE, nullptr), "cannot move the root to", data);
  return result;
}

}  // namespace
}  // namespace tally::update

int main(int count, char** words) {
  using namespace tally::update;
  try {
    if (count != 3) throw tally::Error("usage: tallyroot ROOT-MOUNT-POINT STATE-DIRECTORY");
    return mount_root(words[1], words[2]) == AgentResult::Reboot ? kRebootStatus : 0;
  } catch (const std::exception& error) {
    tell(error.what());
    return 1;
  }
}
