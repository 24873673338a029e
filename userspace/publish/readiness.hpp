// Finds what would stop a new disk from booting or from updating, before anything is built. A later
// release's root gets the same checks.
#pragma once

#include "userspace/publish/factory_kernel.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/kinds/recipe.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {

// What the root says about the device.
struct DeviceProfile {
  Settings settings;
  Trust trust;
};

// Throws one error that names every fault, each with its fix. `signer` signs the release.
DeviceProfile require_ready(const FileTree& root, const RootForm& form, const FactoryKernel& kernel,
                            const ImageRecipe& recipe, const Signer& signer, Progress& progress);

// Throws for a root that cannot start or commit, and warns of the other faults. A release may mean to change
// a device's keys or its name.
void check_release_root(const FileTree& root, const RootForm& form, const Toml& release,
                        const std::optional<Signer>& signer, Progress& progress);

}  // namespace tally::update
