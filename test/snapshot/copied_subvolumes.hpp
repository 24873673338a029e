#pragma once

#include <sys/wait.h>
#include <unistd.h>

#include "test/harness/workspace.hpp"
#include "userspace/files/tree_copy.hpp"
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
    if (std::filesystem::exists(copy)) throw Error(copy.string() + " exists already");
    in_one_step([&] {
      std::filesystem::create_directory(scratch());
      copy_tree(subvolume, scratch(), CompareBy::SizeAndTime);
      std::filesystem::rename(scratch(), copy);
    });
  }
  void remove(const Path& subvolume) override {
    in_one_step([&] { std::filesystem::rename(subvolume, scratch()); });
  }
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
  Path scratch() const { return top_ / "scratch"; }

  // No power cut strikes inside a child.
  void in_one_step(const std::function<void()>& work) const {
    const pid_t child = ::fork();
    if (child == 0) {
      try {
        std::filesystem::remove_all(scratch());
        work();
      } catch (const std::exception& error) {
        std::fputs(error.what(), stderr);
        ::_exit(1);
      }
      ::_exit(0);
    }
    int status = 1;
    if (::waitpid(child, &status, 0) != child || status != 0) throw Error("cannot change a subvolume");
  }

  Path top_;
};

}  // namespace tally::test
