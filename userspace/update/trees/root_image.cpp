#include "userspace/update/trees/root_image.hpp"

#include <ctime>

#include "userspace/files/linux_file_system.hpp"
#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/trees/acl.hpp"
#include "userspace/update/trees/archive.hpp"

namespace tally::update {
namespace {

// mksquashfs takes the very last time for an error.
constexpr int64_t kLatestImageTime = UINT32_MAX - 1;

void fit_to_format(Items& items, ImageSettings& settings) {
  // mkfs.erofs leaves this directory out. If it holds files, the comparison finds them missing.
  if (settings.format == ImageFormat::Erofs) items.erase("lost+found");
  std::map<std::shared_ptr<Item>, std::shared_ptr<Item>> copies;
  for (auto& [name, item] : items) {
    item = copies.try_emplace(item, std::make_shared<Item>(*item)).first->second;
    item->time = std::clamp<int64_t>(item->time, 0, kLatestImageTime);
    settings.latest_time = std::max(settings.latest_time, static_cast<uint32_t>(item->time));
    if (settings.format == ImageFormat::Squashfs && has_acl(*item)) drop_acls(*item);
  }
}

// Before erofs-utils 1.7, only a directory can be packed. From an archive, squashfs-tools 4.5 does not undo
// the escapes in an attribute's name, and gives the top directory the present time if a file has a later one.
bool can_pack_archive(const Items& items, const ImageSettings& settings) {
  const auto is_escaped = [](char c) { return (c & 0x80) != 0 || c <= ' ' || c == '%' || c == '='; };
  for (const auto& [name, item] : items) {
    for (const auto& [attribute, value] : item->attributes) {
      if (std::ranges::any_of(attribute, is_escaped)) return false;
    }
  }
  return settings.format == ImageFormat::Squashfs && settings.latest_time <= std::time(nullptr);
}

std::string in_octal_escapes(std::string_view text) {
  std::string escaped;
  for (const char c : text) escaped += format_text("\\{:03o}", static_cast<unsigned char>(c));
  return escaped;
}

std::string dump_attributes(const Items& items) {
  std::string text;
  for (const auto& [name, item] : items) {
    if (item->attributes.empty()) continue;
    text += format_text("# file: ./{}\n", in_octal_escapes(name));
    for (const auto& [attribute, value] : item->attributes)
      text += format_text("{}=\"{}\"\n", in_octal_escapes(attribute), in_octal_escapes(value));
    text += '\n';
  }
  return text;
}

// Returns what is wrong with the item that was found, or an empty text.
std::string_view find_fault(const Item& wanted, const Item& found, ImageFormat format) {
  if (found.mode != wanted.mode) return "type or mode";
  if (found.user != wanted.user || found.group != wanted.group) return "owner";
  if (found.value != wanted.value || found.device != wanted.device) return "contents";
  if (found.time != wanted.time) return "time";
  return format == ImageFormat::Erofs || found.attributes == wanted.attributes ? "" : "extended attributes";
}

void compare_with_image(const Items& items, ImageFormat format, const Path& image, Progress& progress) {
  const Scratch scratch;
  read_image(image, format, scratch / "image.tar");
  Spool spool(Spool::Keeps::OnlyDigests);
  const Contents archive{scratch / "image.tar", {0, std::filesystem::file_size(scratch / "image.tar")}};
  const Items found = read_tar(archive, "the image", {}, spool, progress);
  const auto refuse = [&](const std::string& name, std::string_view fault) {
    throw Error(
        format_text("the {} image has /{} wrong: its {}; change that item, or choose the other 'format'",
                    kImageFormats[format], name, fault));
  };
  const NamesOfItems names = names_of_items(items);
  const NamesOfItems found_names = names_of_items(found);
  for (const auto& [name, item] : items) {
    if (!found.contains(name)) refuse(name, "name");
    if (const auto fault = find_fault(*item, *found.at(name), format); !fault.empty()) refuse(name, fault);
    // tar knows hard links only between regular files and between symbolic links.
    if (format == ImageFormat::Squashfs && S_ISREG(item->mode) &&
        names.at(item.get()) != found_names.at(found.at(name).get()))
      refuse(name, "hard links");
  }
  for (const auto& [name, item] : found) {
    if (!items.contains(name)) refuse(name, "name");
  }
}

}  // namespace

void write_root_image(Items items, ImageSettings settings, const Path& image, Progress& progress) {
  settings.latest_time = 0;
  fit_to_format(items, settings);
  settings.unpacks_first = !can_pack_archive(items, settings);
  progress.say(format_text("making the {} image, of {} files", kImageFormats[settings.format], items.size()));
  {
    const Scratch scratch;
    write_archive(items, ArchiveFormat::Tar, scratch / "root.tar");
    if (const std::string dump = settings.unpacks_first ? dump_attributes(items) : ""; !dump.empty()) {
      settings.attributes = scratch / "attributes";
      LinuxFileSystem().write(settings.attributes, {}, stream_of(dump), nullptr);
    }
    make_image(scratch / "root.tar", settings, image);
  }
  compare_with_image(items, settings.format, image, progress);
}

}  // namespace tally::update
