#pragma once

#include <string>
#include <string_view>

namespace tally {

// The 32 bytes of FIPS 180-4's digest.
std::string sha256(std::string_view bytes);

}  // namespace tally
