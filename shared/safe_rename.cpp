#include "shared/safe_rename.hpp"

#include <algorithm>

#include "shared/bytes.hpp"
#include "shared/config.hpp"
#include "shared/table.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr TableFormat kNoteFormat{"tallyboot-rename", "1"};
constexpr size_t kReservedBytes = 4096;
constexpr size_t kMaxNoteBytes = kMaxSettingsBytes + kReservedBytes;
constexpr uint32_t kMaxSetAside = 100;

// The checksum covers the names too, since a torn write can leave an old head on new contents, or the
// reverse.
std::string checksum(const RenameNote& note) {
  return hexadecimal(crc32(concat({note.from, note.to, note.contents})), 8);
}

Status write_note(Volume& volume, const RenameNote& note) {
  std::string text = kNoteFormat.header();
  append_row(text, {"pending", note.from, note.to, decimal(note.contents.size()), checksum(note)});
  return volume.write(kRenameNotePath, concat({text, note.contents}));
}

std::string idle_note() {
  return concat({kNoteFormat.header(), "idle   \n"});
}

Status withdraw_note(Volume& volume) {
  return volume.write(kRenameNotePath, idle_note());
}

Status protect(Volume& volume, const Rename& rename) {
  auto contents = read_settings_file(volume, rename.from);
  if (!contents)
    return Failure{concat({"the entry ", contents.cause().substr(0, contents.cause().find(';'))})};
  return write_note(volume, {rename.from, rename.to, std::move(*contents)});
}

bool is_intact(Volume& volume, std::string_view path, std::string_view contents) {
  const auto found = read_settings_file(volume, path);
  return found && *found == contents;
}

Status set_aside(Volume& volume, std::string_view path) {
  if (!volume.exists(path)) return Done{};
  std::string aside = concat({path, kTornSuffix});
  for (uint32_t n = 2; n < kMaxSetAside && volume.exists(aside); ++n) {
    aside = concat({path, ".", decimal(n), kTornSuffix});
  }
  return volume.rename(path, aside);
}

Status checked_rename(Volume& volume, const Rename& rename) {
  if (rename.if_taken == IfTaken::Replace && volume.exists(rename.to)) {
    if (auto removed = volume.remove(rename.to); !removed) return removed;
  }
  if (auto renamed = volume.rename(rename.from, rename.to); !renamed) return renamed;
  if (!volume.exists(rename.to)) return Failure{"the rename had no effect"};
  return Done{};
}

}  // namespace

Status safe_rename(Volume& volume, const Rename& rename) {
  if (rename.if_taken == IfTaken::Fail && volume.exists(rename.to)) {
    return Failure{concat({rename.to, " exists already"})};
  }
  // The note of an earlier rename may hold the only copy of its entry.
  if (const auto earlier = pending_rename(volume)) {
    if (auto repaired = repair(volume, *earlier); !repaired) return repaired;
  }
  const Status noted = protect(volume, rename);
  if (!noted && rename.protection == Protection::Required) {
    return Failure{concat({"cannot keep a copy in ", kRenameNotePath, ": ", noted.cause()})};
  }
  const bool was_taken = volume.exists(rename.to);
  Status renamed = checked_rename(volume, rename);
  // If a failed rename changed anything, the note stays for the next repair.
  const bool untouched = !renamed && volume.exists(rename.from) && (was_taken || !volume.exists(rename.to));
  if (!noted || (!renamed && !untouched)) return renamed;
  // The outcome stands either way, and the next boot withdraws a note that shows no damage.
  static_cast<void>(withdraw_note(volume));
  return renamed;
}

std::optional<RenameNote> pending_rename(Volume& volume) {
  const auto text = volume.read(kRenameNotePath, 0, kMaxNoteBytes);
  if (!text) return std::nullopt;
  const size_t row_end = text->find('\n', kNoteFormat.header().size());
  if (row_end == std::string::npos) return std::nullopt;
  const auto rows = kNoteFormat.parse(std::string_view(*text).substr(0, row_end));
  if (!rows || rows->empty()) return std::nullopt;
  const Row& row = rows->front();
  if (row.size() < 5 || row[0] != "pending") return std::nullopt;
  RenameNote note{std::string(row[1]), std::string(row[2]),
                  text->substr(row_end + 1, parse_decimal(row[3]).value_or(0))};
  if (row[4] != checksum(note)) return std::nullopt;
  return note;
}

Damage assess_damage(Volume& volume, const RenameNote& note) {
  if (!volume.exists(note.from))
    return is_intact(volume, note.to, note.contents) ? Damage::None : Damage::Lost;
  if (volume.exists(note.to)) return Damage::Doubled;
  return is_intact(volume, note.from, note.contents) ? Damage::None : Damage::Lost;
}

std::string describe(Damage damage, const RenameNote& note) {
  return concat({"an interrupted rename ", damage == Damage::Lost ? "lost " : "doubled ", note.to});
}

Status repair(Volume& volume, const RenameNote& note) {
  if (assess_damage(volume, note) != Damage::None) {
    if (!is_intact(volume, note.to, note.contents)) {
      if (auto moved = set_aside(volume, note.to); !moved) return moved;
      if (auto written = volume.write(note.to, note.contents); !written) return written;
    }
    if (auto moved = set_aside(volume, note.from); !moved) return moved;
  }
  return withdraw_note(volume);
}

Status reserve_rename_note(Volume& volume) {
  if (volume.exists(kRenameNotePath)) return Done{};
  std::string text = idle_note();
  text.resize(kReservedBytes, '\n');
  return volume.write(kRenameNotePath, text);
}

}  // namespace tally
