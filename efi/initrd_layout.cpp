#include "efi/initrd_layout.hpp"

#include "shared/text.hpp"

namespace tally {
namespace {

// Each cpio archive, and each header and file within one, starts on four bytes. Padding after the last piece
// would change the measured hash.
void add_piece(InitrdLayout& layout, size_t size, EntryPart file, std::string text) {
  if (size == 0) return;
  const size_t offset = (layout.size + 3) & ~size_t{3};
  layout.pieces.push_back({offset, size, file, std::move(text)});
  layout.size = offset + size;
}

// Adds a header in cpio's "new ASCII" format.
void add_cpio_header(InitrdLayout& layout, std::string_view name, uint32_t mode, uint64_t size) {
  std::string header = "070701";
  // These are the inode, mode, owner, group, links, time, size, four device numbers, the name's size and a
  // sum.
  for (const uint64_t field : std::initializer_list<uint64_t>{layout.pieces.size() + 1, mode, 0, 0, 1, 0,
                                                              size, 0, 0, 0, 0, name.size() + 1, 0}) {
    header += hexadecimal(field, 8);
  }
  header += name;
  header.resize((header.size() + 4) & ~size_t{3}, '\0');
  const size_t bytes = header.size();
  add_piece(layout, bytes, {}, std::move(header));
}

Status add_archive(InitrdLayout& layout, const ExtraKind& kind, const Entry& entry, Volume& volume) {
  constexpr uint32_t kPublicDirectory = 040555;
  constexpr uint32_t kPrivateDirectory = 040500;
  constexpr uint32_t kPrivateFile = 0100400;
  const size_t first = layout.pieces.size();
  for (const std::string& path : entry.extras) {
    if (!ends_with_any_case(path, kind.suffix)) continue;
    const auto size = volume.size_of(path);
    if (!size) return file_failure("extra", path, size.failure());
    if (layout.pieces.size() == first) {
      add_cpio_header(layout, ".extra", kPublicDirectory, 0);
      add_cpio_header(layout, kind.directory, kPrivateDirectory, 0);
    }
    add_cpio_header(layout, concat({kind.directory, "/", split(path, '/').back()}), kPrivateFile, *size);
    add_piece(layout, *size, {"extra", path}, {});
  }
  if (layout.pieces.size() == first) return Done{};
  add_cpio_header(layout, "TRAILER!!!", 0, 0);
  const size_t offset = layout.pieces[first].offset;
  layout.archives.push_back({&kind, offset, layout.size - offset});
  return Done{};
}

}  // namespace

Result<InitrdLayout> InitrdLayout::of(const Entry& entry, Volume& volume) {
  InitrdLayout layout;
  for (const std::string& path : entry.initrds) {
    const auto size = volume.size_of(path);
    if (!size) return file_failure("initrd", path, size.failure());
    add_piece(layout, *size, {"initrd", path}, {});
  }
  for (const ExtraKind& kind : kExtraKinds) {
    if (const Status added = add_archive(layout, kind, entry, volume); !added) return added.failure();
  }
  return layout;
}

}  // namespace tally
