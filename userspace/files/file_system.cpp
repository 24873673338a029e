#include "userspace/files/file_system.hpp"

namespace tally {

std::optional<std::string> FileSystem::read_text(const Path& path, size_t limit) {
  if (!exists(path)) return std::nullopt;
  std::string text;
  read(path, {}, [&](std::string_view piece) {
    text += piece;
    if (text.size() > limit)
      throw Error("cannot read", path, {format_text("it is larger than {} bytes", limit)});
  });
  return text;
}

void FileSystem::make_directories(const Path& path) {
  if (!path.has_relative_path()) return;
  if (!exists(path)) {
    make_directories(path.parent_path());
    make_directory(path, 0755);
  }
  sync(path.parent_path());
}

Path FileSystem::temporary_for(const Path& path) {
  return path.parent_path() / (".new-" + path.filename().string());
}

void FileSystem::replace(const Path& path, const std::function<void(const Path&)>& fill) {
  const Path temporary = temporary_for(path);
  try {
    fill(temporary);
    sync(temporary);
    rename(temporary, path);
  } catch (const Error&) {
    remove(temporary);
    throw;
  }
  // FAT keeps a file's size and first cluster in its directory entry, which the rename has just moved.
  sync(path);
  sync(path.parent_path());
}

void FileSystem::replace(const Path& path, std::string_view bytes) {
  replace(path, [&](const Path& temporary) { write(temporary, {}, stream_of(bytes), nullptr); });
}

void FileSystem::erase(const Path& path) {
  if (!exists(path.parent_path())) return;
  remove(path);
  sync(path.parent_path());
}

}  // namespace tally
