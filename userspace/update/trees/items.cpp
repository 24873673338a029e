#include "userspace/update/trees/items.hpp"

#include <fcntl.h>

#include "userspace/files/linux_file_system.hpp"
#include "userspace/update/bundle/crypto.hpp"

namespace tally::update {
namespace {

Item examine_item(const Path& path, const struct stat& facts) {
  Item item{facts.st_mode, facts.st_uid, facts.st_gid, facts.st_mtim.tv_sec};
  if (S_ISCHR(item.mode) || S_ISBLK(item.mode)) item.device = facts.st_rdev;
  if (S_ISLNK(item.mode)) item.value = std::filesystem::read_symlink(path);
  if (S_ISREG(item.mode)) item.contents = {path, {0, static_cast<uint64_t>(facts.st_size)}};
  item.attributes = attributes_of(path);
  return item;
}

}  // namespace

void Contents::read(const Sink& sink) const {
  uint64_t left = range.length;
  LinuxFileSystem().read(file, range, [&](std::string_view piece) {
    left -= piece.size();
    sink(piece);
  });
  if (left != 0) throw Error(file.string() + " changed while it was read; try again");
}

std::string Contents::text() const {
  std::string bytes;
  read([&](std::string_view piece) { bytes += piece; });
  return bytes;
}

Spool::Spool(Keeps keeps)
    : keeps_(keeps),
      file_(require(Descriptor::open(scratch_ / "spool", O_WRONLY | O_CREAT),
                    "cannot create " + (scratch_ / "spool").string())) {}

Item Spool::add(const Stream& contents) {
  Item item{S_IFREG | Placement().permissions};
  item.contents = {scratch_ / "spool", {size_, 0}};
  Hasher hasher;
  contents([&](std::string_view piece) {
    hasher.add(piece);
    if (keeps_ == Keeps::OnlyDigests) return;
    require(file_.write(piece), "cannot write " + item.contents.file.string());
    item.contents.range.length += piece.size();
    size_ += piece.size();
  });
  item.value = hasher.finish();
  return item;
}

NamesOfItems names_of_items(const Items& items) {
  NamesOfItems names;
  for (const auto& [name, item] : items) names[item.get()].push_back(name);
  return names;
}

Items read_directory(const Path& top, Progress& progress) {
  Items items;
  std::map<std::pair<dev_t, ino_t>, std::shared_ptr<Item>> linked;
  std::vector<Item*> files;
  uint64_t total = 0;
  for (std::vector<Path> unread{top}; !unread.empty();) {
    const Path directory = std::move(unread.back());
    unread.pop_back();
    for (const Path& path : list_directory(directory)) {
      struct stat facts {};
      checked_call(::lstat(path.c_str(), &facts), "cannot examine", path);
      std::shared_ptr<Item>& item = items[path.lexically_relative(top)];
      item = std::make_shared<Item>(examine_item(path, facts));
      if (item->is_directory()) {
        unread.push_back(path);
      } else if (const auto [first, is_new] = linked.try_emplace({facts.st_dev, facts.st_ino}, item);
                 !is_new) {
        item = first->second;
      } else if (S_ISREG(item->mode)) {
        files.push_back(item.get());
        total += item->contents.range.length;
      }
    }
  }
  const std::string work = "reading " + top.filename().string();
  uint64_t done = 0;
  for (Item* file : files) {
    file->value = digest_of([&](const Sink& sink) { file->contents.read(sink); });
    if (file->contents.range.length > 0) progress.show(work, done += file->contents.range.length, total);
  }
  return items;
}

}  // namespace tally::update
