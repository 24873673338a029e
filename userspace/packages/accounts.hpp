// Accounts and passwords never go back, since files and people depend on them. What a package has removed
// returns.
#pragma once

#include "userspace/files/tree_copy.hpp"

namespace tally::snapshot {

Paths account_files();

// Gives `target` the accounts of `later`. It keeps the accounts and the members that a run had removed by the
// time of `earlier`, and so may have an id twice.
void carry_accounts(const Path& earlier, const Path& later, const Path& target);

// Gives `root` the accounts of `failed`, and those that only `target` has. If such an account's id is taken
// by now, it gets a free one, and so do its files among the `restored` ones.
void restore_accounts(const Path& root, const Path& failed, const Path& target, const Paths& restored,
                      Leftovers& leftovers);

}  // namespace tally::snapshot
