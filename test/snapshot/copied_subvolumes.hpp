#pragma once

#include "test/harness/workspace.hpp"
#include "userspace/packages/stores/subvolumes.hpp"

namespace tally::test {

// Subvolumes are plain directories, which appear and go in one step. Each of the store's takes the same
// space.
class CopiedSubvolumes final : public snapshot::Subvolumes {
 public:
  explicit CopiedSubvolumes(Path top) : top_(std::move(top)) {}

  Path root() const override { return top_ / "@rootfs"; }
  Path store() const override { return top_ / "store"; }

  void snapshot(const Path& subvolume, const Path& copy, snapshot::Access /*access*/) override {
    if (fails) throw Error("cannot make the snapshot");
    shell(R"(test ! -e "$2" && rm -rf "$0" && cp -a "$1" "$0" && mv -T "$0" "$2")", subvolume, copy);
  }
  void remove(const Path& subvolume) override { shell(R"(rm -rf "$0" && mv -T "$1" "$0")", subvolume); }
  void await_reclaim() override {}
  snapshot::Usage usage() override {
    uint64_t used = 0;
    for (const std::string& name : names_in(store()))
      used += std::filesystem::exists(store() / name / "root") ? snapshot_bytes : 0;
    return {free_bytes - std::min(used, free_bytes), kTotalBytes};
  }

  static constexpr uint64_t kTotalBytes = uint64_t{100} << 30;
  // This much is free without any snapshot.
  uint64_t free_bytes = kTotalBytes / 2;
  uint64_t snapshot_bytes = 0;
  bool fails = false;

 private:
  // No power cut strikes inside a child.
  void shell(const std::string& script, const Path& first, const Path& second = {}) const {
    const Path errors = top_ / "errors";
    if (Child({"sh", "-c", script, top_ / "scratch", first, second}, errors, errors).wait() != 0)
      throw Error(script + " has failed: " + read(errors));
  }

  Path top_;
};

}  // namespace tally::test
