#include "userspace/update/root/kept_etc.hpp"

#include "shared/settings.hpp"
#include "userspace/files/merge.hpp"
#include "userspace/files/tree_copy.hpp"
#include "userspace/update/root/reset.hpp"

namespace tally::update {

std::string KeptEtc::current() {
  const std::string root = files_.read_text(current_file(), kMaxSettingsBytes).value_or("");
  return is_digest(root) ? root : "none";
}

Path KeptEtc::prepare(const Layers& root, const Path& in_image, const Paths& persistent) {
  const Path own = directory_ / root.back();
  files_.make_directories(own);
  files_.make_private(directory_);
  if (!files_.exists(own / "defaults")) {
    files_.remove(own / "staging");
    files_.make_directory(own / "staging", 0755);
    files_.copy_items(in_image, own / "staging");
    files_.rename(own / "staging", own / "defaults");
  }
  if (!files_.exists(live_of(root))) {
    if (current() == root.back()) files_.erase(current_file());
    files_.make_directory(live_of(root), 0755);
  }
  refill_after_reset(own / "defaults", live_of(root));
  carry_changes(root, persistent);
  return live_of(root);
}

void KeptEtc::carry_changes(const Layers& root, const Paths& persistent) {
  const Path live = live_of(root);
  if (current() == root.back() || !files_.exists(live)) return;
  const Path defaults = live.parent_path() / "defaults";
  Paths skipped;
  for (const Path& path : persistent) {
    if (is_within(path, "/etc")) skipped.insert(path.lexically_relative("/etc"));
  }
  copy_tree(defaults, live, CompareBy::ContentsAndTime, skipped);

  const Path old_live = directory_ / current() / "live";
  const Path old_defaults = directory_ / current() / "defaults";
  if (files_.exists(old_live) && files_.exists(old_defaults)) {
    const Merge merge(old_defaults, old_live, "");
    merge.carry(merge.find_changes({""}, skipped), live, UntouchedAccounts::FollowTarget);
  }
  sync_tree(live);
}

void KeptEtc::set_current(const Layers& root) {
  if (files_.exists(directory_) && current() != root.back()) files_.replace(current_file(), root.back());
}

void KeptEtc::keep_only(const std::set<std::string>& top_layers) {
  for (const Path& path : files_.list(directory_)) {
    if (path == current_file() || top_layers.contains(path.filename())) continue;
    // Defaults that exist are taken to be whole, so they lose their name first.
    const Path trash = directory_ / "trash";
    if (path != trash) {
      files_.remove(trash);
      files_.rename(path, trash);
      files_.sync(directory_);
    }
    files_.erase(trash);
  }
}

}  // namespace tally::update
