#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "shared/result.hpp"

namespace tally {

struct DirectoryItem {
  std::string name;

  bool is_directory = false;
};

// A boot partition. Paths start with '/' at its root and match in any case. A change is durable when its call
// succeeds. Failures carry the bare cause; the caller adds the path.
class Volume {
 public:
  virtual ~Volume() = default;

  virtual Result<std::vector<DirectoryItem>> list(std::string_view directory) = 0;
  virtual Result<uint64_t> size_of(std::string_view path) = 0;
  // Returns fewer than `length` bytes only at the end of the file.
  virtual Result<std::string> read(std::string_view path, uint64_t offset, size_t length) = 0;
  // Creates the file, or overwrites its start in place. It never shortens the file, so it frees no cluster.
  virtual Status write(std::string_view path, std::string_view bytes) = 0;
  // Renames a file within its directory. It fails if `to` exists.
  virtual Status rename(std::string_view from, std::string_view to) = 0;
  virtual Status remove(std::string_view path) = 0;

  bool exists(std::string_view path) { return static_cast<bool>(size_of(path)); }
};

enum class Partition { Esp, Xbootldr };

constexpr std::string_view partition_name(Partition partition) {
  return partition == Partition::Esp ? "esp" : "xbootldr";
}

struct Volumes {
  Volume* esp = nullptr;
  Volume* xbootldr = nullptr;  // null on a machine without one

  Volume& operator[](Partition partition) const { return partition == Partition::Esp ? *esp : *xbootldr; }

  std::vector<Partition> partitions() const {
    if (xbootldr == nullptr) return {Partition::Esp};
    return {Partition::Esp, Partition::Xbootldr};
  }
};

}  // namespace tally
