// A rename on FAT is several sector writes, and a power cut between them can lose or double the entry.
// So a note with both names and a copy of the entry is made durable first, and withdrawn afterwards.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "shared/volume.hpp"

namespace tally {

// The note's file is kept and overwritten in place, since creating and deleting it would churn the allocation
// table.
constexpr std::string_view kRenameNotePath = "/loader/renaming";
// A repair gives this suffix to a file that it sets aside. The file may share clusters with a live entry, so
// only fsck can delete it safely.
constexpr std::string_view kTornSuffix = ".torn";

enum class Protection {
  Required,    // nothing else could boot: without the note, do not rename
  IfPossible,  // a full disk need not stop the rename
};

enum class IfTaken { Fail, Replace };

struct Rename {
  std::string from;
  std::string to;
  Protection protection = Protection::Required;
  IfTaken if_taken = IfTaken::Fail;
};

Status safe_rename(Volume& volume, const Rename& rename);

struct RenameNote {
  std::string from;
  std::string to;
  std::string contents;
};

// Returns the note of a rename that never finished, if there is one.
std::optional<RenameNote> pending_rename(Volume& volume);

enum class Damage { None, Lost, Doubled };

Damage assess_damage(Volume& volume, const RenameNote& note);
// Returns a text such as "a power cut lost /loader/entries/a+2-1.conf".
std::string describe(Damage damage, const RenameNote& note);
// Finishes the rename if it had begun, and withdraws the note. It is safe to interrupt and to repeat.
Status repair(Volume& volume, const RenameNote& note);

// Creates an idle note if there is none, so that a disk that fills up later still has room for one.
Status reserve_rename_note(Volume& volume);

}  // namespace tally
