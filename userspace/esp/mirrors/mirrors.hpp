// The ESPs of mirrored disks. The one that has started this boot is mounted and changed, and the others
// follow it. So each counts by itself, and any one can boot alone.
#pragma once

#include <functional>
#include <set>

#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/esp/partition/partitions.hpp"

namespace tally {

// The generator reads this file too. docs/formats.md describes it.
struct MirrorList {
  Path mount_point;
  // These are the partitions' UUIDs, in lower case, with that of the ESP in use.
  std::vector<std::string> esps;
  // A later release added these rows, and they are written back.
  std::string unknown_rows;

  // Returns nothing if there is no such file, and throws if it is damaged.
  static std::optional<MirrorList> read(const Path& file);
  static MirrorList parse(std::string_view text);
  std::string serialize() const;
};

// Returns the UUIDs of the mirrors that lack some of this ESP's changes.
std::set<std::string> mirrors_behind(const Path& esp);

class Mirrors {
 public:
  using Mount = std::function<MountedEsp(const std::string& uuid)>;

  enum class BootOrder { LeftAlone, HasEachMirror };
  // A careful copy overwrites no mirror that may be better than the ESP in use.
  enum class Copy { Careful, Forced };

  Mirrors(BootPartitions& partitions, GptPartition own, Variables& variables, BootOrder order, Mount mount,
          Changes& changes);

  // Adds that ESP to the list. It throws if that would cost a file.
  void add(MirrorList& list, const std::string& uuid);
  // Takes that ESP off the list and out of the boot order. Its files stay.
  void remove(MirrorList& list, const std::string& uuid);
  // If the ESP in use was away while a mirror was changed, this copies that mirror onto it.
  void catch_up(const MirrorList& list);
  // Copies the ESP in use onto each mirror. One that cannot be written is noted as behind, with a warning.
  void spread(const MirrorList& list, Copy copy);

 private:
  std::vector<std::string> others_in(const MirrorList& list) const;
  void require_no_loss(const MountedEsp& mirror);
  void keep_boot_option(const GptPartition& mirror);

  BootPartitions& partitions_;
  Path root_;
  GptPartition own_;
  Variables& variables_;
  BootOrder order_;
  Mount mount_;
  Changes& changes_;
};

}  // namespace tally
