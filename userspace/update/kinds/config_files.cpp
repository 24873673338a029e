#include "userspace/update/kinds/config_files.hpp"

#include "userspace/update/bundle/crypto.hpp"

namespace tally::update {
namespace {

// A mark is one of these, followed by a line with the file's mode and digest once the file is confirmed.
constexpr std::string_view kReplacedMark = "tallyboot-config 1 replaced\n";
constexpr std::string_view kAddedMark = "tallyboot-config 1 added\n";
constexpr size_t kMaxMarkBytes = 4096;

}  // namespace

Path ManagedFile::beside(std::string_view suffix) const {
  return path_.parent_path() / format_text(".{}{}", path_.filename().native(), suffix);
}

// Unlike `exists`, it also finds a link that leads nowhere.
bool ManagedFile::is_listed(const Path& path) const {
  const std::vector<Path> items = files_.list(path.parent_path());
  return std::count(items.begin(), items.end(), path) > 0;
}

// Returns an empty text if the file is gone.
std::string ManagedFile::digest() const {
  return files_.exists(path_) ? digest_of([&](const Sink& sink) { files_.read(path_, {}, sink); }) : "";
}

// Keeps a copy of a confirmed file that somebody has changed since.
void ManagedFile::save_edit(const std::string& mark) {
  if (mark == kReplacedMark || mark == kAddedMark || contains(mark, digest())) return;
  const Path copy = beside(".tallyboot-edited");
  files_.replace(copy, [&](const Path& temporary) {
    files_.write(
        temporary, {Placement::Mode::File, 0, 0600}, [&](const Sink& sink) { files_.read(path_, {}, sink); },
        nullptr);
  });
  progress_.warn(format_text("{} belongs to a release, and was changed here; that version is now {}",
                             path_.native(), copy.native()));
}

bool ManagedFile::place(Store& store, const Payload& payload, FileAccess access) {
  const std::optional<std::string> before = files_.read_text(mark(), kMaxMarkBytes);
  const bool has_original = before ? before->starts_with(kReplacedMark) : is_listed(path_);
  const std::string_view unconfirmed = has_original ? kReplacedMark : kAddedMark;
  const std::string confirmed = format_text("{}{:04o} {}\n", unconfirmed, access.permissions, payload.digest);
  if (before == confirmed && digest() == payload.digest) return false;

  if (before) save_edit(*before);
  files_.make_directories(path_.parent_path());
  files_.replace(mark(), unconfirmed);
  const Path fresh = beside(".tallyboot-new");
  // The present file may have been closed by hand, or by an earlier release.
  const Path model = files_.exists(path_) ? path_ : original();
  const bool inherits = access.inherits && files_.exists(model);
  store.unpack_to(payload, fresh, "", inherits ? 0600 : access.permissions);
  if (inherits) {
    files_.copy_access(model, fresh,
                       0700U | ((access.permissions & 0040) != 0 ? 0070U : 0) |
                           ((access.permissions & 0004) != 0 ? 0007U : 0));
  }
  // A rename keeps the original's owner and attributes, and keeps a link a link.
  if (has_original && !is_listed(original()) && is_listed(path_)) files_.rename(path_, original());
  files_.rename(fresh, path_);
  files_.sync(path_.parent_path());
  confirmed_mark_ = confirmed;
  return true;
}

bool ManagedFile::give_back() {
  const std::optional<std::string> before = files_.read_text(mark(), kMaxMarkBytes);
  if (!before) return false;
  save_edit(*before);
  files_.replace(mark(), before->starts_with(kAddedMark) ? kAddedMark : kReplacedMark);
  if (is_listed(original())) files_.rename(original(), path_);
  if (before->starts_with(kAddedMark)) files_.remove(path_);
  files_.erase(beside(".tallyboot-new"));
  confirmed_mark_ = "";
  return true;
}

void ManagedFile::confirm() {
  if (!confirmed_mark_) return;
  if (confirmed_mark_->empty()) return files_.erase(mark());
  files_.replace(mark(), *confirmed_mark_);
}

}  // namespace tally::update
