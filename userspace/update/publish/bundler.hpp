#pragma once

#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/model/manifest.hpp"
#include "userspace/update/model/progress.hpp"

namespace tally::update {

// Turns a release.toml into a bundle. The manifest is written last and in one step, and earlier payloads
// stay, so `output` may be a directory that devices are downloading from.
Manifest make_bundle(const Path& release_file, const Key& key, const Path& output, Progress& progress);

}  // namespace tally::update
