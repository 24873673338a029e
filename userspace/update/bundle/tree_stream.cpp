#include "userspace/update/bundle/tree_stream.hpp"

#include <sstream>

#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kTreeHeader = "tallyboot-tree 1\n";
constexpr size_t kMaxPathBytes = 4095;
constexpr size_t kMaxTreeDepth = 128;
constexpr uint32_t kPermissionBits = 07777;

enum class ItemType : char { Directory = 'd', File = 'f', Link = 'l' };

// Each item is the line "TYPE MODE DEPTH NAME-BYTES DATA-BYTES", its name and its data. A directory's items
// follow it, one level deeper.
void write_items(FileSystem& files, const Path& directory, size_t depth, const Sink& sink) {
  if (depth > kMaxTreeDepth) throw Error(directory.string() + " is nested too deeply");
  for (const Path& path : files.list(directory)) {
    const fs::file_status status = fs::symlink_status(path);
    const auto begin_item = [&](ItemType type, uint64_t size) {
      const std::string name = path.filename();
      const auto mode = static_cast<uint32_t>(status.permissions()) & kPermissionBits;
      sink(format_text("{} {} {} {} {}\n{}", std::string(1, static_cast<char>(type)), mode, depth,
                       name.size(), size, name));
    };
    if (fs::is_directory(status)) {
      begin_item(ItemType::Directory, 0);
      write_items(files, path, depth + 1, sink);
    } else if (fs::is_symlink(status)) {
      const std::string target = fs::read_symlink(path);
      begin_item(ItemType::Link, target.size());
      sink(target);
    } else if (fs::is_regular_file(status)) {
      uint64_t left = fs::file_size(path);
      begin_item(ItemType::File, left);
      files.read(path, {}, [&](std::string_view piece) {
        left -= piece.size();
        sink(piece);
      });
      if (left != 0) throw Error(path.string() + " changed while it was read; try again");
    } else {
      throw Error(path.string() + " is no file, directory or link; remove it from the tree");
    }
  }
}

class TreeReader {
 public:
  TreeReader(FileSystem& files, const Path& file, const Path& top)
      : files_(files), file_(file), size_(files.size_of(file).value_or(0)), directories_{top} {}

  void extract() {
    require_well_formed(take(kTreeHeader.size()) == kTreeHeader);
    files_.make_directory(directories_.front(), 0755);
    while (position_ < size_) extract_item();
    // One sync for all is much faster than one for each, which then has only to report an error.
    files_.sync_all();
    for (const Path& directory : made_directories_) files_.sync(directory);
    for (const auto& [path, range] : made_files_) require_whole(path, range);
  }

 private:
  void require_whole(const Path& path, Range range) {
    if (digest_of([&](const Sink& sink) { files_.read_back(path, sink); }) !=
        digest_of([&](const Sink& sink) { files_.read(file_, range, sink); }))
      throw Error(path.string() + " does not read back as it should; check the disk");
  }

  void require_well_formed(bool holds) const {
    if (!holds) throw Error("the tree is malformed near byte " + decimal(position_));
  }

  void pass(uint64_t size, const Sink& sink) {
    require_well_formed(size <= size_ - position_);
    files_.read(file_, {position_, size}, sink);
    position_ += size;
  }

  std::string take(uint64_t size) {
    require_well_formed(size <= kMaxPathBytes);
    std::string bytes;
    pass(size, [&](std::string_view piece) { bytes += piece; });
    return bytes;
  }

  std::string take_line() {
    constexpr uint64_t kMaxLineBytes = 64;
    const std::string ahead = take(std::min(kMaxLineBytes, size_ - position_));
    const size_t end = ahead.find('\n');
    require_well_formed(end != std::string::npos);
    position_ -= ahead.size() - end - 1;
    return ahead.substr(0, end);
  }

  void extract_item() {
    char type = 0;
    uint32_t mode = 0;
    size_t depth = 0;
    uint64_t name_size = 0;
    uint64_t size = 0;
    require_well_formed(
        static_cast<bool>(std::istringstream(take_line()) >> type >> mode >> depth >> name_size >> size));
    const std::string name = take(name_size);
    require_well_formed(is_file_name(name) && mode <= kPermissionBits && depth < directories_.size() &&
                        depth <= kMaxTreeDepth);
    // Its parent is a directory that this stream made, and so never a link.
    directories_.resize(depth + 1);
    const Path path = directories_.back() / name;
    switch (static_cast<ItemType>(type)) {
      case ItemType::Directory:
        // Its owner must be able to fill it, and to remove it later.
        files_.make_directory(path, mode | 0700);
        made_directories_.push_back(path);
        return directories_.push_back(path);
      case ItemType::Link: return files_.make_link(path, take(size));
      case ItemType::File:
        made_files_.emplace_back(path, Range{position_, size});
        return files_.write(
            path, {Placement::Mode::File, 0, mode}, [&](const Sink& sink) { pass(size, sink); }, nullptr);
    }
    require_well_formed(false);
  }

  FileSystem& files_;
  const Path& file_;
  uint64_t size_;
  uint64_t position_ = 0;
  // These lead from the top to the present item.
  std::vector<Path> directories_;
  std::vector<Path> made_directories_ = directories_;
  // Each has the place of its contents in the stream.
  std::vector<std::pair<Path, Range>> made_files_;
};

}  // namespace

void write_tree(FileSystem& files, const Path& top, const Sink& sink) {
  if (!fs::is_directory(top)) throw Error(top.string() + " is no directory");
  sink(kTreeHeader);
  write_items(files, top, 0, sink);
}

void extract_tree(FileSystem& files, const Path& file, const Path& top) {
  TreeReader(files, file, top).extract();
}

}  // namespace tally::update
