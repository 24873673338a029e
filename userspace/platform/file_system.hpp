// The file operations of an update, small enough that a test can cut the power after any one of them.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "userspace/platform/error.hpp"

namespace tally {

// Data of any size passes through these in pieces.
using Sink = std::function<void(std::string_view)>;
using Stream = std::function<void(const Sink&)>;

// It refers to `bytes`.
inline Stream stream_of(std::string_view bytes) {
  return [bytes](const Sink& sink) { sink(bytes); };
}

// It ends early at the end of the file.
struct Range {
  uint64_t offset = 0;
  uint64_t length = UINT64_MAX;
};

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

// Every failure throws, with the path.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  // Of a device too. Nothing if there is no such path.
  virtual std::optional<uint64_t> size_of(const Path& path) = 0;
  // In name order; empty if there is no such directory.
  virtual std::vector<Path> list(const Path& directory) = 0;
  virtual void read(const Path& path, Range range, const Sink& sink) = 0;
  // Of the file system that holds the path, or would hold it.
  virtual Space space(const Path& path) = 0;

  // A power cut may undo any of these until a sync: of the file for its contents, of the directory for a
  // name. `read_back`, if given, gets what the disk then holds, in order and maybe on another thread.
  virtual void write(const Path& path, const Placement& placement, const Stream& stream,
                     const Sink& read_back) = 0;
  virtual void make_directory(const Path& path, uint32_t permissions) = 0;
  virtual void make_link(const Path& path, const Path& target) = 0;
  virtual void rename(const Path& from, const Path& to) = 0;
  // With all that is below it. It follows no link, and does nothing if there is no such path.
  virtual void remove(const Path& path) = 0;

  virtual void sync(const Path& path) = 0;
  virtual void sync_all() = 0;

  bool exists(const Path& path) { return size_of(path).has_value(); }
  // Nothing if there is no such file.
  std::optional<std::string> read_text(const Path& path, size_t limit);

  // These are durable when they return, also if an earlier attempt had done half of the work.
  void make_directories(const Path& path);
  // `fill` writes the temporary file that it is given.
  void replace(const Path& path, const std::function<void(const Path&)>& fill);
  void replace(const Path& path, std::string_view bytes);
  void erase(const Path& path);
};

}  // namespace tally
