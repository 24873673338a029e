#pragma once

namespace tally {

// What a run of the package manager did to the packages that were there.
enum class Removals { None, ByUpgrade, OnRequest };

}  // namespace tally
