#include "userspace/boot/install.hpp"

#include "shared/config.hpp"
#include "shared/entry.hpp"
#include "shared/product.hpp"
#include "shared/safe_rename.hpp"

namespace tally {
namespace {

// A unified kernel image may sit at the removable path.
constexpr size_t kMaxLoaderBytes = size_t{512} * 1024 * 1024;

constexpr std::string_view kLoaderConf = "#default debian-*\n";
constexpr std::string_view kTallybootConf =
    "# Added to the options of entries on trial, so that a panic reboots.\n"
    "trial-options panic=10\n"
    "# Reset the machine if a trial hangs for this many seconds.\n"
    "#watchdog 120\n";

}  // namespace

std::optional<std::string> loader_identity(const Path& file) {
  constexpr std::string_view kStart = "#### LoaderInfo: ";
  constexpr size_t kMaxIdentityBytes = 256;
  const std::string bytes = read_file(file, kMaxLoaderBytes).value_or("");
  const size_t start = bytes.find(kStart);
  if (start == std::string::npos) return std::nullopt;
  const std::string rest = bytes.substr(start + kStart.size(), kMaxIdentityBytes);
  const size_t end = rest.find(" ####");
  return end == std::string::npos ? std::nullopt : std::optional(rest.substr(0, end));
}

bool is_tallyboot(const std::optional<std::string>& identity) {
  return identity && identity->starts_with(TALLYBOOT_NAME " ");
}

Path packaged_loader() {
  const Path prefix = std::filesystem::read_symlink("/proc/self/exe").parent_path().parent_path();
  Path installed = prefix / "lib/tallyboot/tallybootx64.efi";
  for (const Path& path :
       {Path(installed.string() + ".signed"), installed, prefix / "efi/tallybootx64.efi"}) {
    if (std::filesystem::exists(path)) return path;
  }
  throw Error("the loader is not at " + installed.string() + "; run 'make install', or give --loader");
}

std::vector<Path> install_loader(BootPartitions& partitions, const Path& loader) {
  const auto image = read_file(loader, kMaxLoaderBytes);
  if (!image || !is_tallyboot(loader_identity(loader))) {
    throw Error(loader.string() + " is not a tallyboot loader; give the path of tallybootx64.efi");
  }
  DirectoryVolume& esp = partitions[Partition::Esp];
  std::vector<Path> written;
  const auto put = [&](std::string_view path, std::string_view bytes) {
    const Path target = esp.resolve(path);
    make_directories(target.parent_path());
    if (replace_file(target, bytes)) written.push_back(target);
  };

  if (!esp.exists(kEntriesDirectory)) put("/loader/entries.srel", "type1\n");
  if (!esp.exists(kLoaderConfPath)) put(kLoaderConfPath, kLoaderConf);
  if (!esp.exists(kTallybootConfPath)) put(kTallybootConfPath, kTallybootConf);
  for (const Partition partition : partitions.volumes().partitions()) {
    DirectoryVolume& volume = partitions[partition];
    make_directories(volume.resolve(kEntriesDirectory));
    require(reserve_rename_note(volume), "cannot write " + volume.resolve(kRenameNotePath).string());
  }

  put(kLoaderPath, *image);
  const Path removable = esp.resolve(kRemovableLoaderPath);
  if (!is_tallyboot(loader_identity(removable))) {
    if (const auto other = read_file(removable, kMaxLoaderBytes)) put(kDisplacedLoaderPath, *other);
  }
  put(kRemovableLoaderPath, *image);
  return written;
}

}  // namespace tally
