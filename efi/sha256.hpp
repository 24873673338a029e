#pragma once

#include <string>
#include <string_view>

namespace tally {

// Returns the 32 bytes of the digest that FIPS 180-4 defines.
std::string sha256(std::string_view bytes);

}  // namespace tally
