// Copies of an application's data, so that a release that migrates it and then fails does not leave the old
// release with data that it cannot read. The copies of a directory lie beside it, in .tallyboot-NAME, so that
// putting one back takes only renames, and works on a full disk.
#pragma once

#include "userspace/files/state_file.hpp"
#include "userspace/files/tree.hpp"
#include "userspace/update/device/running_system.hpp"
#include "userspace/update/kinds/component.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {

// Each change is durable when it returns, and is safe to repeat after a crash.
class Checkpoints {
 public:
  Checkpoints(const Settings& settings, const RunningSystem& system, FileSystem& files)
      : settings_(settings), system_(system), files_(files) {}

  // Returns the space that the transaction's checkpoint needs, or throws if it cannot be made.
  std::vector<SpaceNeed> check(const Transaction& transaction);
  // Records which directories these settings name. The two roots of a transaction may differ in that.
  void plan(const Transaction& transaction);
  bool applies_to(const Transaction& transaction) { return !paths_of(transaction).empty(); }
  bool is_taken(const Transaction& transaction);
  // Returns whether the present data may be the new release's, with the old release's set aside.
  bool holds_old_data(const Transaction& transaction);

  // The data's writers must be stopped, unless it is taken already. Even then, only this makes it durable.
  void take(const Transaction& transaction);
  // Puts the old release's data back, and keeps what the new one made of it. Its writers must be stopped.
  void restore(const Transaction& transaction);

  // After the commit, the checkpoint becomes the data of the release that was `left`.
  void commit(const Transaction& transaction, const Release& left);
  // Removes the data of each release that a rollback cannot reach. The first of `kept` is the installed one.
  void keep_only(const std::vector<Release>& kept);

  // Returns the directory beside each path that has ever had a checkpoint.
  Paths all_copies();

 private:
  // These are the paths, each with the serial of the last transaction that named it.
  struct Plan : std::map<Path, uint32_t> {
    static Plan parse(std::string_view text);
    std::string serialize() const;
  };

  StateFile<Plan> plan_file();
  Plan read_plan() { return plan_file().read().value_or(Plan()); }
  Paths configured(const Transaction& transaction) const;
  Paths paths_of(const Transaction& transaction);
  bool is_persistent(const Path& path) const;
  bool is_on_root_overlay(const Path& path);
  Path locate(const Path& path);
  void copy(const Path& from, const Path& to);
  void exchange(const Path& path, const Path& incoming, const std::string& outgoing);
  void finish_exchange(const Path& path);
  Paths find_staying(const Path& path, const Path& incoming);
  void move_items(const Path& from, const Path& to, const Paths& staying);
  void rename(const Path& from, const Path& to);
  void discard(const Path& copy);

  const Settings& settings_;
  const RunningSystem& system_;
  FileSystem& files_;
};

}  // namespace tally::update
