// Carries what a user has changed in one version of a tree over to another version: back to a snapshot, or on
// to a new release.
#pragma once

#include "userspace/files/accounts.hpp"

namespace tally {

class Merge {
 public:
  // The user alone has made `later` of `earlier`. `etc` is the place of /etc in both, and may be their top.
  Merge(Path earlier, Path later, Path etc)
      : earlier_(std::move(earlier)), later_(std::move(later)), etc_(std::move(etc)) {}

  // Returns what the user has changed at and below `tops`. A database counts as a whole.
  Paths find_changes(const Paths& tops, Paths skipped) const;
  // Gives `target` those of the changes, and merges the accounts. A second call repairs what a power cut has
  // left of the first.
  void carry(const Paths& changes, const Path& target, UntouchedAccounts untouched) const;

 private:
  Path earlier_;
  Path later_;
  Path etc_;
};

}  // namespace tally
