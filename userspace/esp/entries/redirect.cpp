#include "userspace/esp/entries/redirect.hpp"

namespace tally {

bool redirect_boot(Variables& variables, const std::string& entry, bool was_redirected,
                   const std::function<void()>& remember) {
  // Variables in files are on the ESP, which no initramfs mounts.
  if (was_redirected || variables.get(var::kInFiles)) return false;
  remember();
  return static_cast<bool>(variables.set_text(var::kEntryOneShot, entry));
}

}  // namespace tally
