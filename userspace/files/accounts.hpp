// Merges the files of accounts, by account and by member. Each path is that of an /etc.
#pragma once

#include "userspace/files/tree_copy.hpp"

namespace tally {

// Returns their names in /etc.
Paths account_files();

// Says whose line counts for an account that the user has left as it was.
enum class UntouchedAccounts {
  // Accounts and passwords never go back, since files and people depend on them.
  Stay,
  // They take what a new release says.
  FollowTarget,
};

// Returns the texts of the files with the accounts of `later`, and with those accounts and members of
// `target` that `earlier` lacks. So an id may be there twice.
std::map<Path, std::string> merge_accounts(const Path& earlier, const Path& later, const Path& target,
                                           UntouchedAccounts untouched);
// Each file gets the owner and mode of that in `later`, or else of that in `target`.
void write_account_file(const Path& etc, const Path& file, const std::string& text, const Path& later,
                        const Path& target);

// Gives the tree `root` the accounts of the tree `failed`, and those that only `target` has. If such an
// account's id is taken by now, it gets a free one, and so do its files among the `restored` ones.
void restore_accounts(const Path& root, const Path& failed, const Path& target, const Paths& restored,
                      Leftovers& leftovers);

}  // namespace tally
