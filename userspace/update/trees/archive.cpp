#include "userspace/update/trees/archive.hpp"

#include <archive.h>
#include <archive_entry.h>
#include <fcntl.h>
#include <unistd.h>

#include <numeric>

#include "userspace/linux/process.hpp"
#include "userspace/update/trees/acl.hpp"

namespace tally::update {
namespace {

using Archive = std::unique_ptr<archive, decltype(&archive_free)>;
using ArchiveEntry = std::unique_ptr<archive_entry, decltype(&archive_entry_free)>;

constexpr size_t kArchivePieceBytes = size_t{256} * 1024;

Error archive_error(const Archive& archive, const std::string& action) {
  const char* text = archive_error_string(archive.get());
  if (archive_errno(archive.get()) == ENOSPC) return {action, errno_failure(ENOSPC)};
  return Error(format_text("{}: {}", action, text != nullptr ? text : "it is damaged"));
}

// Returns the path within the tree, which is empty for the top.
std::string name_in_tree(const char* stored) {
  std::string name;
  for (const std::string_view step : split(stored != nullptr ? stored : "", '/')) {
    if (step == "..") throw Error(format_text("'{}' leads out of the tree", stored));
    if (!step.empty() && step != ".") name += format_text("{}{}", name.empty() ? "" : "/", step);
  }
  return name;
}

class ArchiveReader {
 public:
  ArchiveReader(const Contents& source, ArchiveFormat format, const Items& below, Spool& spool)
      : file_(require(Descriptor::open(source.file, O_RDONLY), "cannot read " + source.file.string())),
        unread_(source.range),
        below_(below),
        spool_(spool) {
    // The other filters would run programs that an archive's first bytes name.
    for (const auto support : {archive_read_support_filter_gzip, archive_read_support_filter_bzip2,
                               archive_read_support_filter_xz, archive_read_support_filter_lzma,
                               archive_read_support_filter_lz4, archive_read_support_filter_zstd})
      support(archive_.get());
    (format == ArchiveFormat::Tar ? archive_read_support_format_tar
                                  : archive_read_support_format_cpio)(archive_.get());
    // With this it reads on to the file's end, where the checksum of its compression is.
    if (format == ArchiveFormat::Tar)
      check(archive_read_set_options(archive_.get(), "tar:read_concatenated_archives"));
    check(archive_read_open(archive_.get(), this, nullptr, supply, nullptr));
  }

  // Returns false at the archive's end.
  bool read_item() {
    archive_entry* entry = nullptr;
    if (check(archive_read_next_header(archive_.get(), &entry)) == ARCHIVE_EOF) return false;
    const std::string name = name_in_tree(archive_entry_pathname(entry));
    if (name.empty()) return true;
    const char* twin = archive_entry_hardlink(entry);
    items_[name] = twin != nullptr ? find(name_in_tree(twin)) : std::make_shared<Item>(to_item(entry));
    if (!items_[name]) throw Error(format_text("'{}' is a hard link to '{}', which is missing", name, twin));
    if (twin != nullptr && items_[name]->is_directory())
      throw Error(format_text("'{}' is a hard link to a directory", name));
    if (archive_entry_acl_types(entry) != 0)
      with_acls_.emplace_back(items_[name], ArchiveEntry(archive_entry_clone(entry), archive_entry_free));
    return true;
  }

  Items finish() {
    for (const auto& [item, entry] : with_acls_) {
      add_acl(*item, entry.get(), ARCHIVE_ENTRY_ACL_TYPE_ACCESS, kAccessAcl);
      add_acl(*item, entry.get(), ARCHIVE_ENTRY_ACL_TYPE_DEFAULT, kDefaultAcl);
      show_mask_in_mode(*item);
    }
    return std::move(items_);
  }

  uint64_t bytes_used() const { return static_cast<uint64_t>(archive_filter_bytes(archive_.get(), -1)); }
  // This is for the time after the last item.
  bool has_end_mark() const {
    return archive_filter_bytes(archive_.get(), 0) > archive_read_header_position(archive_.get());
  }
  bool is_gzip() const { return archive_filter_code(archive_.get(), 0) == ARCHIVE_FILTER_GZIP; }
  bool is_compressed() const { return archive_filter_count(archive_.get()) > 1; }

 private:
  static la_ssize_t supply(archive* archive, void* reader, const void** piece) {
    auto& self = *static_cast<ArchiveReader*>(reader);
    const ssize_t size =
        ::pread(self.file_.get(), self.packed_.data(), std::min(kArchivePieceBytes, self.unread_.length),
                static_cast<off_t>(self.unread_.offset));
    if (size < 0) archive_set_error(archive, errno, "%s", errno_failure().cause.c_str());
    const auto taken = static_cast<uint64_t>(std::max<ssize_t>(size, 0));
    self.unread_ = {self.unread_.offset + taken, self.unread_.length - taken};
    *piece = self.packed_.data();
    return size;
  }

  // A warning is about a name that the locale cannot show, and whose bytes are kept.
  int check(int result) const {
    if (result < ARCHIVE_OK && result != ARCHIVE_WARN)
      throw archive_error(archive_, "it is no whole archive");
    return result;
  }

  std::shared_ptr<Item> find(const std::string& name) const {
    for (const Items* items : {&items_, &below_}) {
      if (const auto found = items->find(name); found != items->end() && found->second) return found->second;
    }
    return nullptr;
  }

  Item to_item(archive_entry* entry) {
    Item item;
    item.mode = archive_entry_mode(entry);
    if (S_ISREG(item.mode))
      item = spool_.add([&](const Sink& sink) { read_data(archive_entry_size(entry), sink); });
    item.mode = archive_entry_mode(entry) | (S_ISLNK(item.mode) ? ACCESSPERMS : 0);
    item.user = static_cast<uid_t>(archive_entry_uid(entry));
    item.group = static_cast<gid_t>(archive_entry_gid(entry));
    item.time = archive_entry_mtime(entry);
    if (S_ISCHR(item.mode) || S_ISBLK(item.mode)) item.device = archive_entry_rdev(entry);
    if (const char* target = archive_entry_symlink(entry)) item.value = target;
    const char* name = nullptr;
    const void* value = nullptr;
    size_t size = 0;
    archive_entry_xattr_reset(entry);
    while (archive_entry_xattr_next(entry, &name, &value, &size) == ARCHIVE_OK)
      item.attributes[name] = std::string(static_cast<const char*>(value), size);
    return item;
  }

  void read_data(la_int64_t left, const Sink& sink) {
    while (const la_ssize_t size = archive_read_data(archive_.get(), unpacked_.data(), unpacked_.size())) {
      if (size < 0) check(ARCHIVE_FATAL);
      sink({unpacked_.data(), static_cast<size_t>(size)});
      left -= size;
    }
    // libarchive leaves out a hole at the end of a sparse file.
    for (; left > 0; left -= std::ssize(unpacked_))
      sink(std::string(std::min(static_cast<size_t>(left), unpacked_.size()), '\0'));
  }

  // GNU tar stores only the names, unless it is told --numeric-owner.
  uint32_t id_of(const char* name, const std::string& accounts) const {
    const auto file = find(accounts);
    const std::string text = file && S_ISREG(file->mode) ? file->contents.text() : "";
    for (const std::string_view line : split(text, '\n')) {
      const auto fields = split(line, ':');
      if (fields.size() > 2 && fields[0] == name && parse_decimal(fields[2]))
        return *parse_decimal(fields[2]);
    }
    throw Error(format_text("an ACL names '{}', which /{} lacks; make the archive with --numeric-owner", name,
                            accounts));
  }

  void add_acl(Item& item, archive_entry* entry, int list, const char* attribute) const {
    if (item.attributes.contains(attribute)) return;
    const std::map<int, AclTag> tags{{ARCHIVE_ENTRY_ACL_USER_OBJ, AclTag::Owner},
                                     {ARCHIVE_ENTRY_ACL_USER, AclTag::User},
                                     {ARCHIVE_ENTRY_ACL_GROUP_OBJ, AclTag::OwningGroup},
                                     {ARCHIVE_ENTRY_ACL_GROUP, AclTag::Group},
                                     {ARCHIVE_ENTRY_ACL_MASK, AclTag::Mask},
                                     {ARCHIVE_ENTRY_ACL_OTHER, AclTag::Others}};
    std::vector<AclRule> rules;
    int type = 0;
    int rights = 0;
    int tag = 0;
    int id = 0;
    const char* name = nullptr;
    archive_entry_acl_reset(entry, list);
    while (archive_entry_acl_next(entry, list, &type, &rights, &tag, &id, &name) == ARCHIVE_OK) {
      AclRule& rule =
          rules.emplace_back(AclRule{tags.at(tag), static_cast<uint32_t>(id), static_cast<uint16_t>(rights)});
      if (id < 0 && name != nullptr && *name != '\0')
        rule.id = id_of(name, rule.tag == AclTag::User ? "etc/passwd" : "etc/group");
    }
    if (!rules.empty()) item.attributes[attribute] = encode_acl(rules);
  }

  Descriptor file_;
  Range unread_;
  const Items& below_;
  Spool& spool_;
  std::string packed_ = std::string(kArchivePieceBytes, '\0');
  std::string unpacked_ = packed_;
  Archive archive_{archive_read_new(), archive_free};
  Items items_;
  std::vector<std::pair<std::shared_ptr<Item>, ArchiveEntry>> with_acls_;
};

// squashfs-tools 4.5 cuts the leading slashes and dots off a link's target if that comes in a pax header. It
// leaves one alone that comes in GNU's form, which libarchive cannot mix with pax.
bool needs_gnu_header(const Item& item) {
  constexpr size_t kLongestPlainTarget = 99;
  return S_ISLNK(item.mode) && (item.value.size() > kLongestPlainTarget ||
                                std::ranges::any_of(item.value, [](char c) { return (c & 0x80) != 0; }));
}

std::string gnu_header_for(const std::string& target) {
  constexpr size_t kBlockBytes = 512;
  constexpr size_t kChecksumAt = 148;
  std::string bytes(kBlockBytes, '\0');
  const std::map<size_t, std::string> fields{{0, "././@LongLink"},
                                             {100, "0000644"},
                                             {108, "0000000"},
                                             {116, "0000000"},
                                             {124, format_text("{:011o}", target.size() + 1)},
                                             {136, "00000000000"},
                                             {kChecksumAt, "        K"},
                                             {257, "ustar  "}};
  for (const auto& [at, text] : fields) bytes.replace(at, text.size(), text);
  bytes.replace(kChecksumAt, 7,
                format_text("{:06o}{}", std::accumulate(bytes.begin(), bytes.end(), 0), '\0'));
  bytes += target;
  bytes.resize((bytes.size() / kBlockBytes + 1) * kBlockBytes);
  return bytes;
}

ArchiveEntry to_entry(const std::string& name, const Item& item) {
  ArchiveEntry entry(archive_entry_new(), archive_entry_free);
  archive_entry_copy_pathname(entry.get(), name.c_str());
  archive_entry_set_mode(entry.get(), item.mode);
  archive_entry_set_uid(entry.get(), item.user);
  archive_entry_set_gid(entry.get(), item.group);
  // A time from 2038 on goes into a pax header, where squashfs-tools 4.5 takes only one with a fraction.
  archive_entry_set_mtime(entry.get(), item.time, item.time >= INT32_MAX ? 1 : 0);
  archive_entry_set_rdev(entry.get(), item.device);
  archive_entry_set_nlink(entry.get(), 1);
  archive_entry_set_size(entry.get(), static_cast<la_int64_t>(item.contents.range.length));
  if (S_ISLNK(item.mode)) archive_entry_copy_symlink(entry.get(), item.value.c_str());
  for (const auto& [attribute, value] : item.attributes)
    archive_entry_xattr_add_entry(entry.get(), attribute.c_str(), value.data(), value.size());
  return entry;
}

}  // namespace

Items read_tar(const Contents& archive, const std::string& name, const Items& below, Spool& spool,
               Progress& progress, Wholeness wholeness) {
  try {
    ArchiveReader reader(archive, ArchiveFormat::Tar, below, spool);
    const std::string work = "reading " + name;
    const uint64_t total = archive.range.length;
    while (reader.read_item()) progress.show(work, std::min(reader.bytes_used(), total - 1), total);
    progress.show(work, total, total);
    if (wholeness == Wholeness::Unknown && !reader.has_end_mark())
      throw Error("it is no whole archive: it ends without tar's end mark; copy it again");
    // libarchive does not check gzip's checksum.
    if (wholeness == Wholeness::Unknown && reader.is_gzip())
      run_tool("it is no whole archive: gzip", {"sh", "-c", R"(gzip -t <"$0")", archive.file});
    return reader.finish();
  } catch (const Error& error) {
    throw error.within(name);
  }
}

Items read_initramfs(const Contents& initramfs, Spool& spool) {
  const std::string bytes = initramfs.text();
  const Items none;
  Items items;
  for (size_t at = 0; (at = bytes.find_first_not_of('\0', at)) != std::string::npos;) {
    ArchiveReader reader({initramfs.file, {initramfs.range.offset + at, bytes.size() - at}},
                         ArchiveFormat::Cpio, none, spool);
    while (reader.read_item()) {
    }
    for (auto& [name, item] : reader.finish()) items[name] = std::move(item);
    // libarchive cannot tell where a compressed archive ends, and the usual tools put it last.
    at = reader.is_compressed() ? bytes.size() : at + reader.bytes_used();
  }
  return items;
}

void write_archive(const Items& items, ArchiveFormat format, const Path& file) {
  const Descriptor output =
      require(Descriptor::open(file, O_WRONLY | O_CREAT | O_TRUNC), "cannot create", file);
  const Archive writer(archive_write_new(), archive_free);
  const auto check = [&](bool has_worked) {
    if (!has_worked) throw archive_error(writer, "cannot write " + file.string());
  };
  if (format == ArchiveFormat::Tar) {
    check(archive_write_set_format_pax_restricted(writer.get()) == ARCHIVE_OK);
    check(archive_write_set_options(writer.get(), "hdrcharset=BINARY,xattrheader=SCHILY") == ARCHIVE_OK);
  } else {
    check(archive_write_set_format_cpio_newc(writer.get()) == ARCHIVE_OK);
  }
  if (format == ArchiveFormat::Tar) check(archive_write_set_bytes_per_block(writer.get(), 0) == ARCHIVE_OK);
  check(archive_write_open_fd(writer.get(), output.get()) == ARCHIVE_OK);
  std::map<const Item*, std::string> first_names;
  for (const auto& [name, item] : items) {
    const ArchiveEntry entry = to_entry(name, *item);
    const auto [first, is_first] = first_names.emplace(item.get(), name);
    if (!is_first) {
      archive_entry_copy_symlink(entry.get(), nullptr);
      archive_entry_copy_hardlink(entry.get(), first->second.c_str());
    } else if (format == ArchiveFormat::Tar && needs_gnu_header(*item)) {
      check(archive_write_finish_entry(writer.get()) == ARCHIVE_OK);
      require(output.write(gnu_header_for(item->value)), "cannot write", file);
      archive_entry_copy_symlink(entry.get(), "-");
    }
    check(archive_write_header(writer.get(), entry.get()) >= ARCHIVE_WARN);
    if (!is_first || !S_ISREG(item->mode)) continue;
    item->contents.read([&](std::string_view piece) {
      check(archive_write_data(writer.get(), piece.data(), piece.size()) == std::ssize(piece));
    });
  }
  check(archive_write_close(writer.get()) == ARCHIVE_OK);
}

}  // namespace tally::update
