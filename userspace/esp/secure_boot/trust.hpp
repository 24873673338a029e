// Foretells whether Secure Boot would start a program.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "shared/variables.hpp"

namespace tally {

// What the program is, and so who verifies it.
enum class BootRole {
  Shim,          // the firmware verifies it, and it checks its own SBAT data
  DirectLoader,  // the firmware verifies it
  ShimLoader,    // shim verifies it, and insists on SBAT data
  Kernel,        // shim verifies it if this boot came through one, and else the firmware
};

struct Refusal {
  enum class Kind { Unsigned, UnknownKey, Revoked };

  Kind kind;
  std::string cause;  // it follows the program's name: "is not signed"
};

// Returns nothing if the program would start, as every program does while Secure Boot is off.
std::optional<Refusal> find_refusal(std::string_view image, BootRole role, Variables& variables);

}  // namespace tally
