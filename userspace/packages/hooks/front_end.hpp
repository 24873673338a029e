// The program that a run of the package manager belongs to.
#pragma once

#include "userspace/host/target.hpp"

namespace tally::snapshot {

struct FrontEnd {
  enum class Kind { Apt, UnattendedUpgrades, DpkgAlone };

  // Without a process, nobody holds the package manager's lock.
  std::optional<pid_t> process;
  // This reads like "apt install nginx". It leaves out the options, which may hold a proxy's password.
  std::string command = "apt";
  Kind kind = Kind::Apt;
};

FrontEnd find_front_end(const Target& target);
// dpkg alone takes its lock only after its hook, so the hook notes its process.
void note_lone_dpkg(pid_t process);

}  // namespace tally::snapshot
