// What dpkg has installed in a root, and the versions that apt must leave alone there.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "userspace/files/tree.hpp"
#include "userspace/trial/expectations/removals.hpp"

namespace tally::snapshot {

constexpr const char* kHoldsFile = "etc/apt/preferences.d/tallyboot-held";

// Returns that file, and those that put it ahead of every other pin.
Paths hold_files();

// A version is empty where the package is not installed.
struct PackageChange {
  std::string package;
  std::string before;
  std::string after;
};

std::vector<PackageChange> compare_packages(const Path& before, const Path& after);

std::set<std::string> installed_packages(const Path& root);
// Tells what the run of that command, such as "apt remove nginx", has done to the packages that were there
// before.
Removals find_removals(const std::string& command, const std::set<std::string>& before, const Path& root);

enum class DpkgState {
  Finished,
  Unfinished,  // it has left a package half installed or unconfigured
  Killed,      // it did not live to merge its journal
};

DpkgState dpkg_state(const Path& root);
// Returns the paths that one of dpkg's *.list files names, or none if the root has no such file.
Paths listed_paths(const Path& root, const Path& list);

struct Hold {
  std::string package;
  std::string version;

  std::string text() const { return package + "=" + version; }
  auto operator<=>(const Hold&) const = default;  // NOLINT(modernize-use-nullptr): it is no pointer
};
using Holds = std::set<Hold>;

// Returns the versions that came between the two roots, but for new packages that were only dependencies.
// Holding those would also keep out the version that mends the fault.
Holds versions_to_hold(const Path& before, const Path& after);
// apt's preferences file is the only record of the holds, so deleting it lifts them.
Holds read_holds(const Path& root);
void write_holds(const Path& root, const Holds& holds);
// Returns a text such as "a=1 b=2 and 7 more".
std::string describe(const Holds& holds);

}  // namespace tally::snapshot
