// What an install of a bundle would do on this device. It needs no lock, and changes nothing.
#pragma once

#include "userspace/update/engine/admission.hpp"

namespace tally::update {

struct Preview {
  // This says why an install would refuse the bundle.
  std::optional<Error> refusal = std::nullopt;
  // This says why only a poll would.
  std::optional<Error> refusal_by_poll = std::nullopt;
  bool is_installed = false;
  // These are the bytes to download for each component that would change, by its name.
  std::map<std::string, uint64_t> downloads = {};
};

// Throws if the source is unreachable, or if the journal cannot be read.
Preview preview_install(Device& device, Source& source);

}  // namespace tally::update
