#pragma once

#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/components/recipe.hpp"
#include "userspace/update/model/manifest.hpp"
#include "userspace/update/model/progress.hpp"

namespace tally::update {

// Turns a release.toml into a bundle. The manifest is written last and in one step, and earlier payloads
// stay, so `output` may be a directory that devices are downloading from.
Manifest make_bundle(const Path& release_file, const Key& key, const Path& output, Progress& progress,
                     const InspectRoot& inspect_root = nullptr);

// Reads only the release's root, and packs nothing.
void inspect_release_root(const Path& release_file, const Key& key, Progress& progress,
                          const InspectRoot& inspect_root);

// Returns the release's first [[component]] of that kind, or null.
const Toml* find_component(const Toml& release, std::string_view kind);
// Returns SOURCE_DATE_EPOCH, if that is set.
std::optional<int64_t> source_date();

}  // namespace tally::update
