// Descriptors, and reading small files.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor();

  // Opens the file without blocking on a named pipe. The descriptor is closed on exec.
  static Result<Descriptor> open(const Path& path, int flags, mode_t mode = 0644);

  int get() const { return number_; }
  Result<std::string> read(size_t limit) const;
  Status write(std::string_view bytes) const;
  Status sync() const;

 private:
  int number_;
};

// Flushes a file or a directory to its disk.
Status sync_path(const Path& path);

// Returns nothing if there is no such file, and throws if it is larger than `limit`.
std::optional<std::string> read_file(const Path& path, size_t limit);
bool file_holds(const Path& path, std::string_view bytes);
// Returns the directory's items in name order, or none if there is no such directory.
std::vector<Path> list_directory(const Path& directory);

// Returns the variable's value, which is empty if it is not set.
std::string environment(const char* name);

}  // namespace tally
