// The file that holds a manifest and its signature. docs/formats.md has its form.
#pragma once

#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/model/manifest.hpp"

namespace tally::update {

constexpr const char* kManifestFile = "manifest";
constexpr size_t kMaxManifestBytes = size_t{512} * 1024;

std::string sign_manifest(const Manifest& manifest, const Key& key);
// Returns the text behind the signature, or throws unless one of the keys has signed it.
std::string_view verify_signature(std::string_view text, const std::vector<Key>& keys);
// Returns the manifest with its release's digest. It parses nothing before one of the keys has verified the
// signature, and it refuses a manifest that requires anything but `features`.
Manifest verify_manifest(std::string_view text, const std::vector<Key>& keys, const Strings& features);

}  // namespace tally::update
