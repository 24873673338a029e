#include "userspace/update/root/image_format.hpp"

#include "shared/bytes.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/files/scratch.hpp"
#include "userspace/linux/process.hpp"

namespace tally::update {
namespace {

constexpr size_t kErofsMagicAt = 1024;
constexpr uint32_t kErofsMagic = 0xE0F5E1E2;
constexpr size_t kSquashfsCompressionAt = 20;
// A squashfs image names its compression by its place in this list.
constexpr std::array<const char*, 7> kSquashfsCompressions{"", "gzip", "lzma", "lzo", "xz", "lz4", "zstd"};

std::string head_of(FileSystem& files, const Path& file) {
  std::string head;
  files.read(file, {0, kErofsMagicAt + sizeof kErofsMagic}, [&](std::string_view piece) { head += piece; });
  return head;
}

// The source "-" is an archive on standard input.
Strings squashfs_command(const Path& source, const ImageSettings& settings, const Path& image) {
  // With an archive, squashfs-tools 4.5 ignores -root-time, and takes the present time or else this one.
  Strings words{format_text("SOURCE_DATE_EPOCH={}", settings.latest_time), "mksquashfs", source, image};
  words.insert(words.end(), {"-comp", settings.compression.empty() ? "zstd" : settings.compression,
                             "-noappend", "-root-time", "0", "-root-mode", "755", "-root-uid", "0",
                             "-root-gid", "0", "-no-exports", "-exit-on-error", "-no-progress", "-quiet"});
  if (!settings.joins_files) words.emplace_back("-no-fragments");
  if (source == "-") {
    words.emplace_back("-tar");
  } else {
    words.insert(words.end(), {"-mem", "64M"});
  }
  return words;
}

Strings erofs_command(const Path& source, const ImageSettings& settings, const Path& image) {
  // Sharing attributes between files would depend on the order in which the directory lists them.
  // Contents that lay beside their inode would be downloaded again whenever a time or a block number changed.
  return {format_text("SOURCE_DATE_EPOCH={}", settings.latest_time),
          "mkfs.erofs",
          "--quiet",
          "-x2147483647",
          "-Enoinline_data",
          "-U00000000-0000-4000-8000-000000000000",
          "-z" + (settings.compression.empty() ? "lz4hc" : settings.compression),
          image,
          source};
}

std::string package_for(ImageFormat format) {
  return format == ImageFormat::Erofs ? "erofs-utils" : "squashfs-tools";
}

// Runs the script so that it can give files any owner and attribute. Without fakeroot, only root can do that.
void run_script_as_root(std::string_view package, std::string_view script, const Strings& arguments) {
  Strings words{
      "sh", "-c",       R"sh(test "$(id -u)" != 0 || command -v fakeroot >/dev/null || shift 2; exec "$@")sh",
      "sh", "fakeroot", "--"};
  if (!environment("FAKEROOTKEY").empty()) words.clear();
  // In a user namespace, the real chown fails in a way that fakeroot does not expect.
  words.insert(words.begin(), "FAKEROOTDONTTRYCHOWN=1");
  words.insert(words.end(), {"sh", "-ec", std::string(script)});
  words.insert(words.end(), arguments.begin(), arguments.end());
  run_tool(package, words);
}

// fakeroot makes a file such as /etc/shadow readable only when chmod is called, which no unpacker always
// does.
constexpr std::string_view kMakeReadable = R"(find "$1" -type f ! -perm -u=r -exec chmod u-r {} +)";

// tar cannot set the attributes: it would make the file with mknod, after which fakeroot reports it without a
// type.
void run_on_unpacked(const Path& archive, const Path& tree, const ImageSettings& settings, Strings command) {
  command.insert(command.begin(), {archive, tree, settings.attributes});
  run_script_as_root(package_for(settings.format) +
                         (settings.attributes.empty() ? ", with fakeroot," : ", with fakeroot and attr,"),
                     concat({R"(mkdir -m 755 "$1"
tar -xpf "$0" -C "$1" --same-owner --numeric-owner --delay-directory-restore --warning=none
)",
                             kMakeReadable, R"(
[ -z "$2" ] || (cd "$1" && setfattr --no-dereference --restore="$2")
chown 0:0 "$1"; chmod 00755 "$1"; touch -d @0 "$1"; shift 2; exec env "$@")"}),
                     command);
}

}  // namespace

std::optional<ImageFormat> find_image_format(FileSystem& files, const Path& file) {
  const std::string head = head_of(files, file);
  if (head.starts_with("hsqs")) return ImageFormat::Squashfs;
  if (read_number<uint32_t>(head, kErofsMagicAt) == kErofsMagic) return ImageFormat::Erofs;
  return std::nullopt;
}

bool has_zstd_frames(FileSystem& files, const Path& image) {
  return settings_like(files, {image}).compression == "zstd";
}

void make_image(const Path& source, const ImageSettings& settings, const Path& image) {
  const auto command_for = settings.format == ImageFormat::Erofs ? erofs_command : squashfs_command;
  if (std::filesystem::is_directory(source))
    return run_tool(package_for(settings.format), command_for(source, settings, image));
  const Scratch scratch;
  if (settings.unpacks_first)
    return run_on_unpacked(source, scratch / "tree", settings,
                           command_for(scratch / "tree", settings, image));
  // With an archive, squashfs-tools 4.5 gives the top directory to its caller, whatever -root-uid says.
  Strings arguments = squashfs_command("-", settings, image);
  arguments.insert(arguments.begin(), source);
  run_script_as_root("squashfs-tools, with fakeroot,", R"(exec env "$@" <"$0")", arguments);
}

void read_image(const Path& image, ImageFormat format, const Path& archive) {
  const Scratch scratch;
  const bool is_erofs = format == ImageFormat::Erofs;
  run_script_as_root(package_for(format) + ", with fakeroot,",
                     concat({is_erofs ? R"(fsck.erofs --extract="$1" --preserve "$0")"
                                      : R"(unsquashfs -no-progress -quiet -strict-errors -d "$1" "$0")",
                             "\n", kMakeReadable, R"(
tar -cf "$2" -C "$1" --format=pax --numeric-owner --sparse --xattrs --xattrs-include='*' --warning=none .)"}),
                     {image, scratch / "tree", archive});
}

ImageSettings settings_like(FileSystem& files, const std::vector<Path>& images) {
  for (const Path& image : images) {
    if (find_image_format(files, image) == ImageFormat::Erofs) return {ImageFormat::Erofs, "lz4"};
  }
  const auto compression = read_number<uint16_t>(head_of(files, images.front()), kSquashfsCompressionAt);
  return {ImageFormat::Squashfs,
          compression < kSquashfsCompressions.size() ? kSquashfsCompressions[compression] : ""};
}

}  // namespace tally::update
