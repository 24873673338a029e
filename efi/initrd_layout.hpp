// Lays out an entry's initrds, and an archive for each kind of its extras, as the one initrd that Linux gets.
#pragma once

#include "shared/entry.hpp"

namespace tally {

struct InitrdLayout {
  // Either a file or some text. Zeros fill the gaps between pieces.
  struct Piece {
    size_t offset;
    size_t size;
    EntryPart file;
    std::string text;
  };

  struct Archive {
    const ExtraKind* kind;
    size_t offset;
    size_t size;
  };

  std::vector<Piece> pieces;
  std::vector<Archive> archives;
  size_t size = 0;

  // The layout points into the entry.
  static Result<InitrdLayout> of(const Entry& entry, Volume& volume);
};

}  // namespace tally
