// The signed file that describes a bundle. docs/formats.md has its form.
#pragma once

#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/release.hpp"

namespace tally::update {

constexpr const char* kManifestFile = "manifest";
constexpr size_t kMaxManifestBytes = size_t{512} * 1024;

std::string seal_manifest(const Manifest& manifest, const Key& key);
// Parses nothing before one of the keys has vouched for it.
Manifest open_manifest(std::string_view text, const std::vector<Key>& keys);
// The part that is signed.
Manifest parse_manifest(std::string_view body);

}  // namespace tally::update
