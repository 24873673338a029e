#pragma once

#include <compare>
#include <string_view>

namespace tally::update {

// Orders versions as the loader does, but also knows how Semantic Versioning and PEP 440 write what comes
// before a release: 2.0-dev1 < 2.0a1 < 2.0-beta.2 < v2.0.0-RC1 < 2.0 < 2.0+build7 < 2.0.1.
std::weak_ordering compare_releases(std::string_view a, std::string_view b);

}  // namespace tally::update
