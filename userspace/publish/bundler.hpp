#pragma once

#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/kinds/recipe.hpp"
#include "userspace/update/model/manifest.hpp"
#include "userspace/update/model/progress.hpp"

namespace tally::update {

struct BundleTerms {
  // Without one, the bundle has yet to be signed.
  std::optional<Signer> signer;
  // If there are any, only these can read the payloads.
  Chain recipients = {};
  // The signer's key is a secret in any case.
  Secrets secrets = {};
  // This is the file that the bundle is made for, if that is not the output.
  Path product = {};
};

// Turns a release.toml into a bundle: one file if `output` ends in ".tally", and a directory otherwise. The
// file or the manifest is replaced in one step, and a directory keeps earlier payloads, so devices may be
// downloading from `output`.
Manifest make_bundle(const Path& release_file, const BundleTerms& terms, const Path& output,
                     Progress& progress, const InspectRoot& inspect_root = nullptr);

// Reads only the release's root, and packs nothing.
void inspect_release_root(const Path& release_file, const BundleTerms& terms, Progress& progress,
                          const InspectRoot& inspect_root);

// Locks the directory of an output, and says so if that takes a wait.
Descriptor await_directory(const Path& directory, Progress& progress);

// Returns the release's first [[component]] of that kind, or null.
const Toml* find_component(const Toml& release, std::string_view kind);
// Returns SOURCE_DATE_EPOCH, if that is set.
std::optional<int64_t> source_date();

}  // namespace tally::update
