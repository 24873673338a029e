#include "userspace/update/root/image_format.hpp"

#include "shared/bytes.hpp"
#include "userspace/platform/files.hpp"
#include "userspace/platform/process.hpp"
#include "userspace/platform/scratch.hpp"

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

void make_squashfs(const Path& source, const ImageSettings& settings, const Path& image) {
  Strings words{"mksquashfs", source, image, "-mem", "64M"};
  // With an archive, squashfs-tools 4.5 gives the top directory to its caller, whatever -root-uid says.
  constexpr const char* kAsRoot = R"sh(exec $(test "$(id -u)" = 0 || command -v fakeroot) "$@" <"$0")sh";
  if (!std::filesystem::is_directory(source))
    words = {"sh", "-c", kAsRoot, source, "mksquashfs", "-", image, "-tar"};
  words.insert(words.end(), {"-comp", settings.compression.empty() ? "zstd" : settings.compression,
                             "-noappend", "-root-time", "0", "-root-mode", "755", "-root-uid", "0",
                             "-root-gid", "0", "-no-exports", "-exit-on-error", "-no-progress", "-quiet"});
  if (!settings.joins_files) words.emplace_back("-no-fragments");
  // It also ignores -root-time, and takes the present time or else this one.
  words.insert(words.begin(), format_text("SOURCE_DATE_EPOCH={}", settings.latest_time));
  run_tool("squashfs-tools", words);
}

// Before erofs-utils 1.7, only a directory can be packed. fakeroot keeps the owners and attributes for it.
// It makes a file such as /etc/shadow readable only when chmod is called, which tar does not always do.
void make_erofs(const Path& source, const ImageSettings& settings, const Path& image) {
  const Scratch scratch;
  // Sharing attributes between files would depend on the order in which the directory lists them.
  // Contents that lay beside their inode would be downloaded again whenever a time or a block number changed.
  Strings words{format_text("SOURCE_DATE_EPOCH={}", settings.latest_time),
                "mkfs.erofs",
                "--quiet",
                "-x2147483647",
                "-Enoinline_data",
                "-U00000000-0000-4000-8000-000000000000",
                "-z" + (settings.compression.empty() ? "lz4hc" : settings.compression),
                image};
  if (std::filesystem::is_directory(source)) {
    words.push_back(source);
    return run_tool("erofs-utils", words);
  }
  words.push_back(scratch / "tree");
  words.insert(words.begin(), {"sh", "-ec", R"(mkdir -m 755 "$1"
tar -xpf "$0" -C "$1" --same-owner --numeric-owner --xattrs --xattrs-include='*' --warning=none
find "$1" -type f ! -perm -u=r -exec chmod u-r {} +
chown 0:0 "$1"; chmod 00755 "$1"; touch -d @0 "$1"; shift; exec env "$@")",
                               source, scratch / "tree"});
  if (environment("FAKEROOTKEY").empty()) words.insert(words.begin(), {"fakeroot", "--"});
  run_tool("erofs-utils, with fakeroot,", words);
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
  (settings.format == ImageFormat::Erofs ? make_erofs : make_squashfs)(source, settings, image);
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
