#include "userspace/update/kinds/checkpoints.hpp"

#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

constexpr int kPlanVersion = 1;

// These name the copies. Work in progress has one of the first two names, and so every other copy is whole.
constexpr const char* kScratchCopy = "scratch";
constexpr const char* kLeavingCopy = "leaving";
// What follows these two is the name that the outgoing data will get.
constexpr std::string_view kWaitingPrefix = "waiting.";
constexpr std::string_view kArrivingPrefix = "arriving.";
constexpr const char* kFailedCopy = "failed";
constexpr std::string_view kKeptPrefix = "release-";

std::string checkpoint_name(const Transaction& transaction) {
  return format_text("before-{}-{}", transaction.serial, short_digest(transaction.release.digest));
}

std::string kept_name(const Release& release) {
  return format_text("{}{}", kKeptPrefix, short_digest(release.digest));
}

Path copies_of(const Path& data) {
  return data.parent_path() / (".tallyboot-" + data.filename().string());
}

}  // namespace

Checkpoints::Plan Checkpoints::Plan::parse(std::string_view text) {
  return read_json_object(text, [](JsonFields& fields) {
    fields.require_version("version", kPlanVersion);
    Plan plan;
    for (const Json& row : fields.at("paths"))
      plan[(Path("/") / row.at("path").get<std::string>()).lexically_normal()] =
          number_at<uint32_t>(row, "serial");
    return plan;
  });
}

std::string Checkpoints::Plan::serialize() const {
  Json rows = Json::array();
  for (const auto& [path, serial] : *this) rows.push_back({{"path", path}, {"serial", serial}});
  return dump_json({{"version", kPlanVersion}, {"paths", rows}}) + "\n";
}

StateFile<Checkpoints::Plan> Checkpoints::plan_file() {
  return {files_,
          update_directory(settings_.state_directory) / "checkpoints",
          {size_t{1024} * 1024, OnDamage::Refuse, "check the disk, and remove that file"}};
}

Paths Checkpoints::configured(const Transaction& transaction) const {
  Paths paths;
  for (const ComponentChange& change : transaction.changes) {
    const ComponentKind& kind = kind_of(transaction.spec_of(change));
    if (kind.checkpoint == nullptr) continue;
    for (const Path& path : kind.checkpoint(settings_)) paths.insert(path);
  }
  return paths;
}

Paths Checkpoints::paths_of(const Transaction& transaction) {
  Paths all = configured(transaction);
  for (const auto& [path, serial] : read_plan()) {
    if (serial == transaction.serial) all.insert(path);
  }
  Paths outermost;
  for (const Path& path : all) {
    const auto holds_it = [&](const Path& outer) {
      return is_within(path, outer) &&
             files_.space(locate(outer)).volume == files_.space(locate(path)).volume;
    };
    if (std::ranges::none_of(outermost, holds_it)) outermost.insert(path);
  }
  return outermost;
}

void Checkpoints::plan(const Transaction& transaction) {
  const Plan before = read_plan();
  Plan plan = before;
  for (const Path& path : configured(transaction)) plan[path] = transaction.serial;
  if (plan != before) plan_file().write(plan);
}

bool Checkpoints::is_persistent(const Path& path) const {
  return is_within_any(path, {settings_.root.persistent.begin(), settings_.root.persistent.end()});
}

bool Checkpoints::is_on_root_overlay(const Path& path) {
  return !running_layers(files_, system_.root()).empty() && !is_persistent(path) &&
         files_.space(system_.path(path)).volume == files_.space(system_.root()).volume;
}

// Nothing can be renamed out of a bind mount, so a persistent path is reached on the data partition.
Path Checkpoints::locate(const Path& path) {
  const bool is_on_data_partition = is_persistent(path) || is_on_root_overlay(path);
  return is_on_data_partition ? data_partition(files_, system_.root()) / path.relative_path()
                              : system_.path(path);
}

std::vector<SpaceNeed> Checkpoints::check(const Transaction& transaction) {
  std::vector<SpaceNeed> needs;
  bool has_earlier_data = false;
  for (const Path& path : paths_of(transaction)) {
    const Path data = locate(path);
    const auto refuse_if = [&](bool is_wrong, std::string_view fault) {
      if (is_wrong)
        throw Error(ErrorCode::BadConfiguration, format_text("{}: 'checkpoint' has {}, which {}",
                                                             settings_.path.native(), path.native(), fault));
    };
    refuse_if(is_on_root_overlay(path), "is lost with the root; add it to 'persistent'");
    refuse_if(files_.exists(data) && !files_.exists(data / "."), "is a file; name its directory");
    refuse_if(files_.space(data).volume != files_.space(data.parent_path()).volume,
              "is the top of a file system, so its copy has no place beside it; name a directory within it");
    const Path earlier = copies_of(data) / kept_name(transaction.release);
    const bool restores = transaction.restores_data && files_.exists(earlier);
    has_earlier_data = has_earlier_data || restores;
    needs.push_back({copies_of(data), static_cast<int64_t>(files_.bytes_below(restores ? earlier : data))});
  }
  if (transaction.restores_data && !has_earlier_data) {
    throw Error(
        ErrorCode::NoEarlierRelease,
        format_text(
            "no checkpoint holds the data of release {}; without --restore-data, the present data stays",
            transaction.release.version));
  }
  return needs;
}

bool Checkpoints::is_taken(const Transaction& transaction) {
  return std::ranges::all_of(paths_of(transaction), [&](const Path& path) {
    return files_.exists(copies_of(locate(path)) / checkpoint_name(transaction));
  });
}

bool Checkpoints::holds_old_data(const Transaction& transaction) {
  for (const Path& path : paths_of(transaction)) {
    for (const Path& copy : files_.list(copies_of(locate(path)))) {
      const std::string name = copy.filename();
      if (name == checkpoint_name(transaction) || name.starts_with(kWaitingPrefix) ||
          name.starts_with(kArrivingPrefix))
        return true;
    }
  }
  return false;
}

void Checkpoints::take(const Transaction& transaction) {
  plan(transaction);
  for (const Path& path : paths_of(transaction)) {
    const Path data = locate(path);
    const Path copies = copies_of(data);
    files_.make_directories(copies);
    files_.make_private(copies);
    finish_exchange(path);
    // A killed run may have renamed the copy without syncing the directory.
    files_.sync(copies);
    if (!files_.exists(copies / checkpoint_name(transaction))) {
      const Path earlier = copies / kept_name(transaction.release);
      const bool restores = transaction.restores_data && files_.exists(earlier);
      copy(restores ? earlier : data, copies / kScratchCopy);
      if (restores) {
        exchange(path, copies / kScratchCopy, checkpoint_name(transaction));
      } else {
        rename(copies / kScratchCopy, copies / checkpoint_name(transaction));
      }
    }
    // The release may leave no block free for it.
    files_.make_directories(copies / kLeavingCopy);
  }
}

void Checkpoints::restore(const Transaction& transaction) {
  for (const Path& path : paths_of(transaction)) {
    const Path data = locate(path);
    finish_exchange(path);
    const Path checkpoint = copies_of(data) / checkpoint_name(transaction);
    if (files_.exists(checkpoint)) exchange(path, checkpoint, kFailedCopy);
    files_.erase(copies_of(data) / kScratchCopy);
  }
}

void Checkpoints::commit(const Transaction& transaction, const Release& left) {
  for (const auto& [path, serial] : read_plan()) {
    const Path copies = copies_of(locate(path));
    for (const Path& copy : files_.list(copies)) {
      const std::string name = copy.filename();
      if (name != checkpoint_name(transaction)) {
        if (!name.starts_with(kKeptPrefix)) discard(copy);
      } else if (!transaction.restores_data) {
        // After --restore-data it is the only copy of what users wrote since, and stays until the next
        // commit.
        discard(copies / kept_name(left));
        rename(copy, copies / kept_name(left));
      }
    }
  }
}

void Checkpoints::keep_only(const std::vector<Release>& kept) {
  for (const auto& [path, serial] : read_plan()) {
    for (const Path& copy : files_.list(copies_of(locate(path)))) {
      const std::string name = copy.filename();
      const auto is_its_release = [&](const Release& release) { return kept_name(release) == name; };
      if (name.starts_with(kKeptPrefix) &&
          (kept.empty() || std::none_of(kept.begin() + 1, kept.end(), is_its_release)))
        discard(copy);
    }
  }
}

Paths Checkpoints::all_copies() {
  Paths copies;
  for (const auto& [path, serial] : read_plan()) copies.insert(copies_of(path));
  return copies;
}

void Checkpoints::copy(const Path& from, const Path& to) {
  files_.remove(to);
  files_.make_directory(to, 0755);
  if (!files_.exists(from)) return;
  files_.copy_owner(from, to);
  try {
    files_.copy_items(from, to);
  } catch (const std::exception&) {
    // The disk may be full.
    files_.remove(to);
    throw;
  }
}

// The data's directory is often a mount point, so it stays, and only its items move.
void Checkpoints::exchange(const Path& path, const Path& incoming, const std::string& outgoing) {
  rename(incoming, copies_of(locate(path)) / format_text("{}{}", kWaitingPrefix, outgoing));
  finish_exchange(path);
}

// No copy holds a mount or a subvolume, so they stay where they are. A subvolume that has taken the place of
// a directory leaves like any other item.
Paths Checkpoints::find_staying(const Path& path, const Path& incoming) {
  Paths staying;
  for (const Path& view : Paths{locate(path), system_.path(path)}) {
    for (const auto& [item, boundary] : files_.boundaries_below(view)) {
      if (boundary == Boundary::Mount || !files_.exists(incoming / item)) staying.insert(item);
    }
  }
  return staying;
}

void Checkpoints::finish_exchange(const Path& path) {
  const Path data = locate(path);
  const Path copies = copies_of(data);
  const Path leaving = copies / kLeavingCopy;
  for (const Path& copy : files_.list(copies)) {
    const std::string name = copy.filename();
    if (!name.starts_with(kWaitingPrefix) && !name.starts_with(kArrivingPrefix)) continue;
    const std::string outgoing = name.substr(name.find('.') + 1);
    const Path arriving = copies / format_text("{}{}", kArrivingPrefix, outgoing);
    const Paths staying = find_staying(path, copy);
    if (copy != arriving) {
      discard(copies / outgoing);
      for (const Path& directory : {data, leaving}) files_.make_directories(directory);
      files_.copy_owner(data, leaving);
      move_items(data, leaving, staying);
      files_.rename(copy, arriving);
    }
    // A killed run may have done that rename. If a power cut undid it, what has arrived would leave again.
    files_.sync(copies);
    files_.copy_owner(arriving, data);
    move_items(arriving, data, staying);
    if (files_.exists(leaving)) rename(leaving, copies / outgoing);
    files_.erase(arriving);
  }
}

void Checkpoints::move_items(const Path& from, const Path& to, const Paths& staying) {
  for (const Path& item : files_.list(from)) {
    const Path name = item.filename();
    if (const Paths below = paths_below(name, staying); below.empty()) {
      files_.remove(to / name);
      files_.rename(item, to / name);
    } else if (!staying.contains(name) && files_.exists(item / ".")) {
      files_.make_directories(to / name);
      files_.copy_owner(item, to / name);
      move_items(item, to / name, below);
    }
  }
  files_.sync(to);
  files_.sync(from);
}

void Checkpoints::rename(const Path& from, const Path& to) {
  files_.rename(from, to);
  files_.sync(to.parent_path());
}

void Checkpoints::discard(const Path& copy) {
  if (!files_.exists(copy)) return;
  const Path scratch = copy.parent_path() / kScratchCopy;
  if (copy != scratch) {
    files_.remove(scratch);
    rename(copy, scratch);
  }
  files_.erase(scratch);
}

}  // namespace tally::update
