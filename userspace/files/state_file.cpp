#include "userspace/files/state_file.hpp"

#include <algorithm>

#include "userspace/files/linux_file_system.hpp"

namespace tally {
namespace {

FileSystem& real_files() {
  static LinuxFileSystem files;
  return files;
}

}  // namespace

StateText::StateText(FileSystem& files, const Path& path, const StateFormat& format)
    : files_(files), paths_{path}, format_(format) {
  if (!format.copy_suffix.empty()) paths_.push_back(Path(path) += format.copy_suffix);
}

StateText::StateText(const Path& path, const StateFormat& format) : StateText(real_files(), path, format) {}

bool StateText::exists() const {
  return std::ranges::any_of(paths_, [&](const Path& path) { return files_.exists(path); });
}

void StateText::read_text(const Parse& parse, Copies copies) const {
  std::string faults;
  bool is_read = false;
  for (const Path& path : paths_) {
    try {
      const auto text = files_.read_text(path, format_.max_bytes);
      if (!text) continue;
      parse(*text);
      if (copies == Copies::First) return;
      is_read = true;
    } catch (const std::exception& exception) {
      if (format_.on_damage == OnDamage::Ignore) continue;
      const Error error = Error::from(exception);
      if (error.code() == ErrorCode::NewerFormat)
        throw NewerFormat(format_text("{}: {}; upgrade to read it", path.native(), error.what()));
      if (error.code() == ErrorCode::PermissionDenied) throw;
      faults += format_text("{}: {}; ", path.native(), error.cause());
    }
  }
  if (!is_read && !faults.empty()) throw Error(format_.damage_code, faults.append(format_.fix));
}

bool StateText::holds(const Path& path, std::string_view text) const try {
  return files_.size_of(path) == text.size() && files_.read_text(path, text.size()) == text;
} catch (const Error&) {
  return false;
}

void StateText::write_text(std::string_view text) const {
  if (text.size() > format_.max_bytes)
    throw Error(format_text("{} would be larger than {} KiB", path().native(), format_.max_bytes / 1024));
  if (!files_.exists(path())) files_.make_directories(path().parent_path());
  // A killed run may have renamed the file without syncing its directory.
  holds(path(), text) ? files_.sync(path().parent_path()) : files_.replace(path(), text);
  if (paths_.size() == 1 || holds(paths_.back(), text)) return;
  try {
    files_.replace(paths_.back(), text);
  } catch (const Error&) {
    // No copy is safer than one that is out of date.
    files_.erase(paths_.back());
  }
}

void StateText::erase() const {
  for (const Path& path : paths_) files_.erase(path);
}

void StateText::set_aside() const {
  for (const Path& path : paths_) {
    if (files_.exists(path)) files_.rename(path, Path(path) += ".damaged");
  }
  files_.sync(path().parent_path());
}

}  // namespace tally
