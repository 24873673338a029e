#include "userspace/esp/mirrors/mirrors.hpp"

#include <algorithm>

#include "shared/catalog.hpp"
#include "shared/table.hpp"
#include "userspace/esp/loader/boot_chain.hpp"
#include "userspace/esp/mirrors/esp_copy.hpp"
#include "userspace/files/state_file.hpp"

namespace tally {
namespace {

constexpr TableFormat kMirrorListFormat{"tallyboot-mirrors", "1"};
constexpr TableFormat kBehindFormat{"tallyboot-mirrors-behind", "1"};

// The mirrors that lack some of an ESP's changes.
struct MirrorsBehind {
  std::set<std::string> uuids;

  static MirrorsBehind parse(std::string_view text) {
    MirrorsBehind behind;
    for (const Row& row : kBehindFormat.parse(text).value_or(std::vector<Row>())) {
      if (row[0] == "esp" && row.size() > 1) behind.uuids.emplace(row[1]);
    }
    return behind;
  }

  std::string serialize() const {
    std::string text = kBehindFormat.header();
    for (const std::string& uuid : uuids) append_row(text, {"esp", uuid});
    return text;
  }
};

// A guess could let an ESP that is behind overwrite the others, so a file that cannot be read is not passed
// over.
StateFile<MirrorsBehind> behind_file(const Path& esp) {
  return {DirectoryVolume(esp).resolve(kMirrorsBehindPath),
          {kMaxSettingsBytes, OnDamage::Refuse, "check the ESP"}};
}

void note_behind(const Path& esp, const std::set<std::string>& uuids) {
  const auto file = behind_file(esp);
  if (!uuids.empty()) return file.write({uuids});
  if (file.exists()) file.erase();
}

}  // namespace

std::optional<MirrorList> MirrorList::read(const Path& file) {
  constexpr StateFormat kFormat{kMaxSettingsBytes, OnDamage::Refuse, "remove it, and add the mirrors again",
                                "", ErrorCode::BadConfiguration};
  return StateFile<MirrorList>(file, kFormat).read();
}

MirrorList MirrorList::parse(std::string_view text) {
  MirrorList list;
  for (const Row& row : kMirrorListFormat.parse(text).value_or(std::vector<Row>())) {
    if (row[0] == "mount" && row.size() > 1) {
      list.mount_point = row[1];
    } else if (row[0] == "esp" && row.size() > 1) {
      list.esps.push_back(lower_case(row[1]));
    } else {
      list.unknown_rows += format_text("{}\n", std::string_view(row.front().begin(), row.back().end()));
    }
  }
  if (list.esps.empty()) throw Error("it is damaged, or a newer tallyboot wrote it");
  return list;
}

std::string MirrorList::serialize() const {
  std::string text = kMirrorListFormat.header();
  append_row(text, {"mount", mount_point.native()});
  for (const std::string& uuid : esps) append_row(text, {"esp", uuid});
  return text + unknown_rows;
}

std::set<std::string> mirrors_behind(const Path& esp) {
  return behind_file(esp).read().value_or(MirrorsBehind()).uuids;
}

Mirrors::Mirrors(BootPartitions& partitions, GptPartition own, Variables& variables, BootOrder order,
                 Mount mount, Changes& changes)
    : partitions_(partitions),
      root_(partitions[Partition::Esp].root()),
      own_(std::move(own)),
      variables_(variables),
      order_(order),
      mount_(std::move(mount)),
      changes_(changes) {
  own_.uuid = lower_case(own_.uuid);
}

std::vector<std::string> Mirrors::others_in(const MirrorList& list) const {
  std::vector<std::string> others = list.esps;
  if (std::erase(others, own_.uuid) == 0)
    throw Error(ErrorCode::BadLayout,
                root_.string() + " is none of the mirrored ESPs; mount one of them there");
  return others;
}

void Mirrors::add(MirrorList& list, const std::string& uuid) {
  const std::string added = lower_case(uuid);
  if (partitions_.volumes().xbootldr != nullptr)
    throw Error(ErrorCode::BadLayout,
                "the kernels are on an extended boot partition, and only ESPs are mirrored");
  if (added == own_.uuid) {
    throw Error(
        ErrorCode::BadLayout,
        "that is the ESP in use, or a clone with its UUID; name another, or run 'sfdisk --part-uuid' on it");
  }
  if (list.esps.empty()) list = {root_, {own_.uuid}, ""};
  const std::vector<std::string> others = others_in(list);
  if (std::count(others.begin(), others.end(), added) != 0) return;
  const MountedEsp mirror = mount_(added);
  if (const EspCopy copy(root_, mirror.root); !copy.surplus().empty()) {
    throw Error(ErrorCode::BadLayout,
                format_text("that ESP holds /{}, which mirroring would delete; empty it first",
                            copy.surplus().front().native()));
  }
  // Whatever it says about being ahead is from an earlier life.
  note_behind(mirror.root, {});
  list.esps.push_back(added);
}

void Mirrors::remove(MirrorList& list, const std::string& uuid) {
  const std::string removed = lower_case(uuid);
  if (removed == own_.uuid)
    throw Error(ErrorCode::BadLayout, "that is the ESP in use; boot from another first");
  if (std::erase(list.esps, removed) == 0)
    throw Error(ErrorCode::NotFound, uuid + " is no mirror; 'tallyctl mirror list' shows them");
  std::set<std::string> behind = mirrors_behind(root_);
  behind.erase(removed);
  note_behind(root_, behind);
  if (order_ == BootOrder::LeftAlone) return;
  BootOptions options(variables_, {.uuid = removed});
  for (const char* name : {kOptionName, kPreviousOptionName, kTrialOptionName}) options.withdraw(name);
}

void Mirrors::catch_up(const MirrorList& list) {
  for (const std::string& uuid : others_in(list)) {
    std::optional<MountedEsp> mirror;
    try {
      mirror = mount_(uuid);
    } catch (const Error&) {
      // `spread` warns of it.
      continue;
    }
    std::set<std::string> theirs = mirrors_behind(mirror->root);
    // If each was in use without the other, only a person can say which is better.
    if (theirs.erase(own_.uuid) == 0 || mirrors_behind(root_).contains(uuid)) continue;
    EspCopy(mirror->root, root_).carry_out();
    note_behind(root_, theirs);
    note_behind(mirror->root, theirs);
    changes_.notes.push_back(
        format_text("{} was out of date, and is now a copy of the ESP {}.", root_.native(), uuid));
  }
}

void Mirrors::require_no_loss(const MountedEsp& mirror) {
  constexpr std::string_view kFix = "boot from the better one, and run 'tallyctl mirror sync --force'";
  const auto can_boot = [this](const Path& root) {
    DirectoryVolume esp(root);
    const Catalog catalog = read_catalog({&esp, nullptr}, variables_);
    return std::any_of(catalog.entries.begin(), catalog.entries.end(),
                       [&](const Entry& entry) { return !entry.is_bad() && check_files(entry, esp); });
  };
  if (mirrors_behind(mirror.root).contains(own_.uuid))
    throw Error(format_text("each was in use while the other was away; {}", kFix));
  // fsck may have dropped a directory. After `tallyctl remove`, there is nothing left to protect.
  if (is_installed(partitions_) && !can_boot(root_) && can_boot(mirror.root))
    throw Error(format_text("it has an entry that can boot, and the ESP in use has none; {}", kFix));
}

void Mirrors::spread(const MirrorList& list, Copy copy) {
  std::set<std::string> behind = mirrors_behind(root_);
  std::vector<MountedEsp> in_step;
  for (const std::string& uuid : others_in(list)) {
    try {
      const MountedEsp mirror = mount_(uuid);
      if (const EspCopy differences(root_, mirror.root); differences.is_needed()) {
        if (copy == Copy::Careful) require_no_loss(mirror);
        behind.insert(uuid);
        note_behind(root_, behind);
        differences.carry_out();
        changes_.notes.push_back(format_text("Brought the mirrored ESP {} in step.", uuid));
      }
      behind.erase(uuid);
      in_step.push_back(mirror);
    } catch (const std::exception& error) {
      behind.insert(uuid);
      changes_.warnings.push_back(format_text("the mirrored ESP {} is not in step: {}", uuid, error.what()));
    }
  }
  for (const MountedEsp& mirror : in_step) note_behind(mirror.root, behind);
  note_behind(root_, behind);
  for (const MountedEsp& mirror : in_step) keep_boot_option(mirror.partition);
}

// Firmware drops the options of a disk that was away, and puts its shell ahead of new ones.
void Mirrors::keep_boot_option(const GptPartition& mirror) {
  if (order_ == BootOrder::LeftAlone) return;
  BootOptions ours(variables_, own_);
  BootOptions theirs(variables_, mirror);
  if (!is_installed(partitions_)) {
    theirs.withdraw(kOptionName);
    return;
  }
  const auto first = ours.find(kOptionName);
  if (!first) return;
  const std::vector<uint16_t> before = ours.order();
  theirs.publish(
      {BootChain(partitions_[Partition::Esp], variables_, &ours).option_for(kOptionName, kLoaderPath)},
      BootOptions::Place::Keep);
  const auto second = theirs.find(kOptionName);
  std::vector<uint16_t> order = before;
  const auto place = std::find(order.begin(), order.end(), *first);
  if (!second || place == order.end() || std::count(before.begin(), before.end(), *second) != 0) return;
  order.insert(place + 1, *second);
  ours.set_order(order);
}

}  // namespace tally
