// `tallyupdate image`. Neither function needs privileges, and neither leaves an output that is not whole.
#pragma once

#include "userspace/publish/bundler.hpp"

namespace tally::update {

// The terms need a signer.
// Makes a disk on which the release of that image.toml is installed and committed, and returns the release.
Release make_disk_image(const Path& image_file, const BundleTerms& terms, const Path& output,
                        Progress& progress);
// Makes a UKI of the root's own kernel, as the disk would have it.
void make_kernel_image(const Path& image_file, const BundleTerms& terms, const Path& output,
                       Progress& progress);

}  // namespace tally::update
