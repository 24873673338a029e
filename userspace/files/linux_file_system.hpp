#pragma once

#include "userspace/files/file_system.hpp"

namespace tally {

class LinuxFileSystem final : public FileSystem {
 public:
  std::optional<uint64_t> size_of(const Path& path) override;
  std::vector<Path> list(const Path& directory) override;
  void read(const Path& path, Range range, const Sink& sink) override;
  void read_back(const Path& path, const Sink& sink) override;
  uint64_t bytes_below(const Path& directory) override;
  Boundaries boundaries_below(const Path& directory) override;
  Space space(const Path& path) override;

  void write(const Path& path, const Placement& placement, const Stream& stream,
             const Sink& read_back) override;
  void make_directory(const Path& path, uint32_t permissions) override;
  void make_private(const Path& directory) override;
  void make_link(const Path& path, const Path& target) override;
  void copy_items(const Path& from, const Path& to) override;
  void copy_owner(const Path& from, const Path& to) override;
  void copy_access(const Path& from, const Path& to, uint32_t mask) override;
  void rename(const Path& from, const Path& to) override;
  void remove(const Path& path) override;

  void sync(const Path& path) override;
  void sync_all() override;
};

}  // namespace tally
