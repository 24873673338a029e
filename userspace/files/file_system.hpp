// The file operations of an update, small enough that a test can cut the power after any one of them.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "userspace/base/error.hpp"
#include "userspace/base/stream.hpp"

namespace tally {

struct Placement {
  enum class Mode {
    File,    // created if need be, and cut off at `offset`
    Device,  // it must exist and not be mounted, and keeps its size
  };

  Mode mode = Mode::File;
  uint64_t offset = 0;
  uint32_t permissions = 0644;
};

struct Space {
  uint64_t volume = 0;  // the same for all paths of one file system
  uint64_t free_bytes = 0;
};

// What makes a directory a part of something else than the one above it.
enum class Boundary { Mount, Subvolume };
// The keys are relative paths.
using Boundaries = std::map<Path, Boundary>;

// Every failure throws, with the path.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  // Returns the size of a file or a device, or nothing if there is no such path. It follows links.
  virtual std::optional<uint64_t> size_of(const Path& path) = 0;
  // Returns the directory's items in name order, or none if there is no such directory.
  virtual std::vector<Path> list(const Path& directory) = 0;
  virtual void read(const Path& path, Range range, const Sink& sink) = 0;
  // Syncs the file, and then reads what the disk holds, and not what is cached.
  virtual void read_back(const Path& path, const Sink& sink) = 0;
  // Returns the space that a copy of the directory would take.
  virtual uint64_t bytes_below(const Path& directory) = 0;
  virtual Boundaries boundaries_below(const Path& directory) = 0;
  // Returns the space of the file system that holds the path, or would hold it.
  virtual Space space(const Path& path) = 0;

  // A power cut may undo any of these until a sync: of the file for its contents, of the directory for a
  // name. `read_back`, if given, gets what the disk then holds, in order and maybe on another thread.
  virtual void write(const Path& path, const Placement& placement, const Stream& stream,
                     const Sink& read_back) = 0;
  virtual void make_directory(const Path& path, uint32_t permissions) = 0;
  // Lets only its owner into the directory.
  virtual void make_private(const Path& directory) = 0;
  // Makes a symbolic link. The path must not exist yet.
  virtual void make_link(const Path& path, const Path& target) = 0;
  // Fills the empty directory `to` with all that `from` holds, with owners, modes, times and attributes. The
  // two share their blocks where the file system can. The copy is durable when this returns.
  virtual void copy_items(const Path& from, const Path& to) = 0;
  // Gives the directory `to` the owner, mode and attributes of `from`.
  virtual void copy_owner(const Path& from, const Path& to) = 0;
  // Does the same for a file, but for the permissions that `mask` lacks. It follows a link at `from`.
  virtual void copy_access(const Path& from, const Path& to, uint32_t mask) = 0;
  virtual void rename(const Path& from, const Path& to) = 0;
  // Removes the path with all that is below it. It follows no link, fails at a mount below the path, and does
  // nothing if there is no such path.
  virtual void remove(const Path& path) = 0;

  virtual void sync(const Path& path) = 0;
  // It reports no write error. Only `sync` and `read_back` do.
  virtual void sync_all() = 0;

  bool exists(const Path& path) { return size_of(path).has_value(); }
  // Returns nothing if there is no such file, and throws if it is larger than `limit`.
  std::optional<std::string> read_text(const Path& path, size_t limit);

  // These are durable when they return, also if an earlier attempt had done half of the work.
  void make_directories(const Path& path);
  // Replaces the file in one step. `fill` writes the temporary file that it is given, which must not be a
  // link.
  void replace(const Path& path, const std::function<void(const Path&)>& fill);
  void replace(const Path& path, std::string_view bytes);
  static Path temporary_for(const Path& path);
  // Does what `remove` does, and then syncs the directory.
  void erase(const Path& path);
};

}  // namespace tally
