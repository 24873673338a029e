#pragma once

#include <compare>
#include <string_view>

namespace tally {

// Compares in the UAPI.10 version order, with systemd's one departure: any number ranks above letters, even
// "0".
std::weak_ordering compare_versions(std::string_view a, std::string_view b);

}  // namespace tally
