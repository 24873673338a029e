// What `status`, the login message, the metrics and `doctor` say about package upgrades.
#pragma once

#include "userspace/packages/apt/packages.hpp"
#include "userspace/packages/state.hpp"
#include "userspace/programs/cli/options.hpp"
#include "userspace/report/doctor.hpp"

namespace tally {

struct SnapshotStatus {
  // It needs no root, and keeps a fault in `warning`.
  static SnapshotStatus read(const Options& options);

  // Each of these is empty if there is nothing to say.
  std::string describe_undo() const;
  std::string describe_holds() const;
  std::string describe_next_boot() const;
  // Returns the lines for the login message.
  Strings news() const;

  void print() const;
  void add_to(Json& json) const;

  snapshot::State state;
  snapshot::Holds holds;
  std::string warning;
};

// Says what an upgrade could break for good on a system that dpkg manages.
std::vector<Diagnosis> diagnose_snapshots(const Options& options);

}  // namespace tally
