#include "userspace/packages/store.hpp"

#include <fcntl.h>

#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/packages/coverage.hpp"

namespace tally::snapshot {
namespace {

constexpr const char* kStateFile = "state.json";
constexpr const char* kBootCopy = "boot";
constexpr const char* kRootCopy = "root";
constexpr const char* kTargetCopy = "target";
// Deleting this file makes room on a full disk, for the state and the few files that a restore writes anew.
constexpr const char* kReserveFile = "reserve";
constexpr off_t kReserveBytes = off_t{8} * 1024 * 1024;
constexpr std::string_view kMarkPrefix = "mark-";

// Snapshots hold old set-user-ID programs, which no user may reach where the top of the disk is mounted.
Descriptor lock_store(const Path& directory) {
  Descriptor lock = lock_state(directory);
  LinuxFileSystem().make_private(directory);
  return lock;
}

void make_equal(const Path& from, const Path& to) {
  std::filesystem::create_directory(to);
  copy_tree(from, to, CompareBy::SizeAndTime);
}

void remove_all_but(Subvolumes& subvolumes, const std::set<std::string>& names) {
  for (const Path& item : list_directory(subvolumes.store())) {
    const std::string name = item.filename();
    if (names.contains(name)) continue;
    if (name.starts_with(kMarkPrefix)) subvolumes.remove(item);
    if (!parse_decimal(name)) continue;
    // A snapshot without its root counts as removed, and one without its target as unchanged.
    for (const char* part : {kRootCopy, kTargetCopy}) {
      if (std::filesystem::exists(item / part)) subvolumes.remove(item / part);
    }
    std::filesystem::remove_all(item);
  }
}

}  // namespace

Store::Store(Subvolumes& subvolumes, std::optional<Path> copy)
    : subvolumes_(subvolumes),
      directory_(subvolumes.store()),
      lock_(lock_store(directory_)),
      copy_(std::move(copy)) {
  reload();
}

bool Store::exists(const Subvolumes& subvolumes) {
  return std::filesystem::exists(subvolumes.store() / kStateFile);
}

void Store::destroy(Subvolumes& subvolumes) {
  const Descriptor lock = lock_store(subvolumes.store());
  LinuxFileSystem().erase(subvolumes.store() / kStateFile);
  remove_all_but(subvolumes, {});
  for (const char* name : {kBootCopy, kReserveFile}) std::filesystem::remove_all(subvolumes.store() / name);
}

void Store::save() {
  State::file(directory_ / kStateFile).write(state_);
  if (copy_) State::file(*copy_).write(state_);
}

Path Store::root_of(uint32_t number) const {
  return directory_ / decimal(number) / kRootCopy;
}

Path Store::target_of(uint32_t number) const {
  const Path target = directory_ / decimal(number) / kTargetCopy;
  return std::filesystem::exists(target) ? target : root_of(number);
}

Path Store::boot_of(uint32_t number) const {
  return directory_ / decimal(number) / kBootCopy;
}

std::optional<Path> Store::mark() const {
  return state_.mark.empty() ? std::nullopt : std::optional(directory_ / state_.mark);
}

void Store::mirror_boot(const Path& boot) {
  make_equal(boot, directory_ / kBootCopy);
}

void Store::take(Snapshot snapshot, const std::optional<Path>& boot) {
  sweep();
  snapshot.number = state_.last_number + 1;
  const Path copy = root_of(snapshot.number);
  std::filesystem::create_directory(copy.parent_path());
  if (boot) {
    mirror_boot(*boot);
    make_equal(directory_ / kBootCopy, boot_of(snapshot.number));
    sync_tree(directory_);
  }
  if (snapshot.role != Role::Failed) fill_reserve();
  subvolumes_.snapshot(root(), copy, Access::ReadOnly);
  end_interval(copy.lexically_relative(directory_), state_.last_number);
  state_.last_number = snapshot.number;
  state_.snapshots.push_back(std::move(snapshot));
}

std::string Store::take_mark() {
  std::string name = format_text("{}{}", kMarkPrefix, state_.last_mark + 1);
  if (std::filesystem::exists(directory_ / name)) subvolumes_.remove(directory_ / name);
  subvolumes_.snapshot(root(), directory_ / name, Access::ReadOnly);
  ++state_.last_mark;
  return name;
}

void Store::end_interval(const std::string& at, uint32_t last_snapshot) {
  if (!state_.mark.empty()) state_.intervals.push_back({std::exchange(state_.mark, ""), at, last_snapshot});
}

void Store::begin_run(Run run) {
  if (!state_.mark.empty()) end_interval(take_mark(), state_.last_number);
  state_.run = run;
}

void Store::end_run() {
  if (state_.mark.empty()) state_.mark = take_mark();
  state_.run = Run::None;
  save();
}

void Store::carry_own_changes() {
  if (state_.intervals.empty()) return;
  while (!state_.intervals.empty()) {
    const Interval& interval = state_.intervals.front();
    std::vector<Path> targets;
    for (const Snapshot& snapshot : state_.snapshots) {
      if (snapshot.role == Role::Failed || snapshot.number > interval.last_snapshot) continue;
      targets.push_back(directory_ / decimal(snapshot.number) / kTargetCopy);
      if (!std::filesystem::exists(targets.back()))
        subvolumes_.snapshot(root_of(snapshot.number), targets.back(), Access::Writable);
    }
    snapshot::carry_own_changes(directory_ / interval.from, directory_ / interval.to, targets);
    sync_tree(directory_);
    state_.intervals.erase(state_.intervals.begin());
    save();
  }
  sweep();
}

std::pair<Path, Path> Store::begin_return_to(uint32_t failed_root) {
  begin_run(Run::Apt);
  save();
  const Interval& since_restore = state_.intervals.back();
  const Path target = directory_ / decimal(failed_root) / kTargetCopy;
  if (!std::filesystem::exists(target)) subvolumes_.snapshot(root_of(failed_root), target, Access::Writable);
  snapshot::carry_own_changes(directory_ / since_restore.from, directory_ / since_restore.to, {target});
  return {directory_ / since_restore.to, target};
}

void Store::remove(uint32_t number) {
  std::erase_if(state_.snapshots, [&](const Snapshot& snapshot) { return snapshot.number == number; });
  try {
    save();
  } catch (const Error& error) {
    if (error.code() != ErrorCode::NoSpace) throw;
    sweep();
    release_reserve();
    save();
  }
  sweep();
}

bool Store::is_being_restored(const Snapshot& snapshot) const {
  return state_.restore &&
         (snapshot.number == state_.restore->snapshot || snapshot.number == state_.restore->failed_root);
}

bool Store::make_room(uint64_t wanted, Need need) {
  const auto is_expendable = [&](const Snapshot& snapshot) {
    // `status` sends the user there for the files that went back.
    const bool is_reported =
        state_.undo && !state_.undo->is_superseded && snapshot.number == state_.undo->failed_root;
    return &snapshot != state_.last_good() && !is_being_restored(snapshot) &&
           (need == Need::Urgent || !is_reported);
  };
  while (usage().free_bytes < wanted) {
    subvolumes_.await_reclaim();
    if (usage().free_bytes >= wanted) break;
    const auto oldest = std::find_if(state_.snapshots.begin(), state_.snapshots.end(), is_expendable);
    if (oldest == state_.snapshots.end()) return false;
    remove(oldest->number);
  }
  return true;
}

void Store::fill_reserve() {
  const Path path = directory_ / kReserveFile;
  const Descriptor file = require(Descriptor::open(path, O_WRONLY | O_CREAT), "cannot create", path);
  if (const int code = ::posix_fallocate(file.get(), 0, kReserveBytes); code != 0)
    throw Error("cannot write", path, errno_failure(code));
}

void Store::release_reserve() {
  std::filesystem::remove(directory_ / kReserveFile);
  subvolumes_.await_reclaim();
}

void Store::reload() {
  state_ = State::file(directory_ / kStateFile).read().value_or(State());
  std::erase_if(state_.snapshots, [&](const Snapshot& snapshot) {
    return !is_being_restored(snapshot) && !std::filesystem::exists(root_of(snapshot.number));
  });
}

void Store::sweep() {
  std::set<std::string> names{state_.mark};
  for (const Snapshot& snapshot : state_.snapshots) names.insert(decimal(snapshot.number));
  for (const Interval& interval : state_.intervals)
    names.insert({interval.from, std::string(split(interval.to, '/').front())});
  remove_all_but(subvolumes_, names);
}

}  // namespace tally::snapshot
