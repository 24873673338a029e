// Files in memory, with what a disk has promised kept apart from what it has only been told.
#pragma once

#include <map>
#include <memory>

#include "userspace/files/file_system.hpp"

namespace tally::test {

// A power cut also empties /run.
enum class Crash { Kill, CutKeepingAll, CutKeepingNames, CutKeepingSynced };
constexpr std::array kCrashes{Crash::Kill, Crash::CutKeepingAll, Crash::CutKeepingNames,
                              Crash::CutKeepingSynced};

// Each directory at the top is a file system of its own. /sysroot is another name for the top.
class FakeFileSystem final : public FileSystem {
 public:
  // These are durable at once, and cannot fail. `put` makes the directories above the file.
  void put(const Path& path, std::string bytes);
  void drop(const Path& path);
  // Empty if there is no such file.
  std::string get(const Path& path) const;

  // Without the hooks.
  FakeFileSystem after(Crash crash) const;
  // Equal for equal results of `after`.
  size_t fingerprint_after(Crash crash) const;
  // From now on, that file system only has the space that is freed on it.
  void fill_up(const Path& top) { capacities_[top] = bytes_below(node_at(top)); }
  void make_room() { capacities_.clear(); }
  // For a change that is no file operation.
  void reach(const Path& point) const { before_change(point); }

  std::optional<uint64_t> size_of(const Path& path) override;
  std::vector<Path> list(const Path& directory) override;
  void read(const Path& path, Range range, const Sink& sink) override;
  void read_back(const Path& path, const Sink& sink) override;
  uint64_t bytes_below(const Path& directory) override {
    return find(directory) ? bytes_below(node_at(directory)) : 0;
  }
  Boundaries boundaries_below(const Path& /*directory*/) override { return {}; }
  void copy_access(const Path& /*from*/, const Path& /*to*/, uint32_t /*mask*/) override {}
  Space space(const Path& path) override;
  void write(const Path& path, const Placement& placement, const Stream& stream,
             const Sink& read_back) override;
  void make_directory(const Path& path, uint32_t permissions) override;
  void make_private(const Path& directory) override { node_at(directory); }
  void make_link(const Path& path, const Path& target) override;
  void copy_items(const Path& from, const Path& to) override;
  void copy_owner(const Path& /*from*/, const Path& to) override { before_change(to); }
  void rename(const Path& from, const Path& to) override;
  void remove(const Path& path) override;
  void sync(const Path& path) override;
  void sync_all() override;

  // It may throw, and the change is then not made.
  std::function<void(const Path&)> before_change = [](const Path&) {};
  // Asked for each piece that is read back.
  std::function<bool()> garbles = [] { return false; };

 private:
  struct Blob {
    explicit Blob(std::string text) : bytes(std::move(text)), hash(std::hash<std::string>()(bytes)) {}
    std::string bytes;
    size_t hash;
  };
  struct View {
    std::shared_ptr<const Blob> data;  // null for a directory
    std::map<std::string, size_t, std::less<>> names;
  };
  struct Node {
    View told;
    View synced;
  };

  const auto& names_after(size_t node, Crash crash) const {
    return crash == Crash::CutKeepingSynced ? nodes_[node].synced.names : nodes_[node].told.names;
  }
  const auto& data_after(size_t node, Crash crash) const {
    return crash >= Crash::CutKeepingNames ? nodes_[node].synced.data : nodes_[node].told.data;
  }
  std::optional<size_t> find(const Path& path) const;
  size_t node_at(const Path& path) const;
  size_t add_node(const Path& path, std::shared_ptr<const Blob> data);
  size_t copy_from(const FakeFileSystem& other, size_t node, Crash crash);
  size_t fingerprint_of(size_t node, Crash crash) const;
  uint64_t bytes_below(size_t node) const;

  std::vector<Node> nodes_{1};
  std::map<Path, uint64_t> capacities_;
};

}  // namespace tally::test
