#include "userspace/esp/partition/random_seed.hpp"

#include <sys/random.h>

#include "shared/config.hpp"

namespace tally {

std::string random_bytes(size_t count) {
  std::string bytes(count, '\0');
  if (::getentropy(bytes.data(), bytes.size()) != 0)
    throw Error("cannot get random bytes: " + errno_failure().cause);
  return bytes;
}

void refresh_random_seed(DirectoryVolume& esp, Variables* variables, Changes& changes) {
  changes.write(esp.resolve(kRandomSeedPath), random_bytes(kRandomSeedBytes));
  if (changes.is_dry_run() || variables == nullptr || variables->get(var::kSystemToken)) return;
  require(variables->set(var::kSystemToken, random_bytes(kRandomSeedBytes)),
          format_text("cannot set {}", var::kSystemToken.name));
  changes.notes.emplace_back("Created the system token.");
}

}  // namespace tally
