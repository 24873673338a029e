// Runs in the initramfs with the root mounted, and takes that back to a snapshot if it has to.
// Usage: tallyrestore ROOT-MOUNT-POINT. It exits with 3 if the machine should reboot.
#include <cstdio>
#include <ctime>

#include "shared/unicode.hpp"
#include "userspace/esp/entries/redirect.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/linux/efivarfs.hpp"
#include "userspace/linux/running_kernel.hpp"
#include "userspace/packages/agent.hpp"
#include "userspace/packages/stores/btrfs.hpp"

namespace tally::snapshot {
namespace {

void tell(const std::string& message) {
  std::fputs(("tallyrestore: " + printable(message) + "\n").c_str(), stderr);
}

AgentVerdict restore_if_needed(const Path& root) {
  const Path mark = Path("/") / kAgentRanMark;
  LinuxFileSystem().make_directories(mark.parent_path());
  LinuxFileSystem().replace(mark, "");

  Btrfs btrfs(root);
  if (!Store::exists(btrfs)) return AgentVerdict::GoOn;
  Store store(btrfs);
  Efivarfs variables{Path(kEfivarsPath)};
  return run_agent(store, {was_started_by_kexec() ? nullptr : &variables, std::time(nullptr), tell});
}

}  // namespace
}  // namespace tally::snapshot

int main(int count, char** words) {
  using namespace tally::snapshot;
  try {
    if (count != 2) throw tally::Error("usage: tallyrestore ROOT-MOUNT-POINT");
    return restore_if_needed(words[1]) == AgentVerdict::Reboot ? tally::kRebootStatus : 0;
  } catch (const std::exception& error) {
    tell(error.what());
    return 1;
  }
}
