#pragma once

#include "userspace/esp/loader/boot_chain.hpp"
#include "userspace/esp/secure_boot/owner_key.hpp"

namespace tally {

// A loader that Secure Boot will start, at once or when its key has been enrolled.
struct SignedLoader {
  std::string image;
  bool needs_enrolment = false;
};

// Whether a key may be made, and the user be asked to enrol it.
enum class Enrolment { Allowed, Forbidden };

// Reads the loader and, if it has no signature, signs it with the owner's key where there is one or Secure
// Boot needs one. Throws if the firmware or shim would refuse it. It changes nothing on the ESP.
SignedLoader sign_loader(const Path& file, const OwnerKey& key, Enrolment enrolment, BootChain& chain,
                         DirectoryVolume& esp, Changes& changes);

}  // namespace tally
