#include "userspace/files/merge.hpp"

#include <array>

namespace tally {
namespace {

// SQLite keeps a database in a file, and in those whose names go on like this.
constexpr std::array kDatabaseSuffixes{"-wal", "-shm", "-journal"};

void add_whole_databases(Paths& paths, const Path& earlier, const Path& later) {
  for (const Path& path : Paths(paths)) {
    std::string database = path;
    for (const std::string_view suffix : kDatabaseSuffixes) {
      if (database.ends_with(suffix)) database.erase(database.rfind(suffix));
    }
    if (database != path && (examine(earlier, database) || examine(later, database))) paths.insert(database);
    if (path.extension() != ".db" && !path.extension().native().starts_with(".sqlite") && database == path)
      continue;
    for (const char* suffix : kDatabaseSuffixes) paths.insert(database + suffix);
  }
}

// Returns whether a parent of `path` is a directory in `earlier`, and a link or a file in `target`.
bool has_displaced_parent(const Path& earlier, const Path& target, const Path& path) {
  Path parent;
  for (const Path& name : path.parent_path()) {
    parent /= name;
    if (is_directory_in(target, parent)) continue;
    return examine(target, parent) && is_directory_in(earlier, parent);
  }
  return false;
}

}  // namespace

Paths Merge::find_changes(const Paths& tops, Paths skipped) const {
  // A boot makes these from /usr, so they go with it.
  skipped.insert({etc_ / "ld.so.cache", etc_ / ".updated"});
  Paths changes = find_differences(earlier_, later_, tops, CompareBy::Contents, skipped);
  add_whole_databases(changes, earlier_, later_);
  return changes;
}

void Merge::carry(const Paths& changes, const Path& target, UntouchedAccounts untouched) const {
  const auto accounts = merge_accounts(earlier_ / etc_, later_ / etc_, target / etc_, untouched);
  Paths copied;
  for (const Path& path : changes) {
    if (!has_displaced_parent(earlier_, target, path)) {
      copied.insert(path);
      continue;
    }
    // The target has a link in place of the directory. The user's new file stays within reach, behind the
    // link.
    const Path directory = resolve_in(target, path.parent_path());
    if (examine(later_, path) && !examine(earlier_, path) && is_directory_in(target, directory))
      copy_item(later_, path, target, directory / path.filename());
  }
  copy_paths(later_, target, copied);
  for (const auto& [file, text] : accounts) {
    if (untouched == UntouchedAccounts::Stay || changes.contains(etc_ / file))
      write_account_file(target / etc_, file, text, later_ / etc_, target / etc_);
  }
}

}  // namespace tally
