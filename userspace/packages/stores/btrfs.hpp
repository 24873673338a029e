#pragma once

#include "userspace/packages/stores/subvolumes.hpp"

namespace tally::snapshot {

// This directory at the top of the file system holds the snapshots of every root on it.
constexpr std::string_view kStoresDirectory = "@tallyboot";

bool is_on_btrfs(const Path& path);

class Btrfs final : public Subvolumes {
 public:
  // Mounts the top of the file system where only this process and its children see it. It throws unless a
  // subvolume below that top is mounted on `mount_point`.
  explicit Btrfs(const Path& mount_point);

  Path root() const override { return top_ / name_; }
  Path store() const override { return top_ / kStoresDirectory / name_; }
  // Returns the name by which `mount -o subvol=` knows a subvolume in the store.
  Path name_of(const Path& subvolume) const { return subvolume.lexically_relative(top_); }

  void snapshot(const Path& subvolume, const Path& copy, Access access) override;
  void remove(const Path& subvolume) override;
  void await_reclaim() override;
  Usage usage() override;

 private:
  Path top_;
  Path name_;
};

}  // namespace tally::snapshot
