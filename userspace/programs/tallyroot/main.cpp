// Runs in the initramfs, with the data partition mounted where the root belongs, and puts the root there.
// Usage: tallyroot ROOT-MOUNT-POINT STATE-DIRECTORY. It exits with 3 if the machine should reboot.
#include <cstdio>

#include "userspace/esp/entries/redirect.hpp"
#include "userspace/update/root/initramfs.hpp"

namespace tally::update {
namespace {

void tell(const std::string& message) {
  std::fputs(("tallyroot: " + message + "\n").c_str(), stderr);
}

}  // namespace
}  // namespace tally::update

int main(int count, char** words) {
  using namespace tally::update;
  try {
    if (count != 3) throw tally::Error("usage: tallyroot ROOT-MOUNT-POINT STATE-DIRECTORY");
    return mount_root(words[1], words[2], tell) == AgentResult::Reboot ? tally::kRebootStatus : 0;
  } catch (const std::exception& error) {
    tell(error.what());
    return 1;
  }
}
