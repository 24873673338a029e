#include "userspace/esp/partition/loader_files.hpp"

#include <algorithm>

#include "shared/pe.hpp"

namespace tally {

std::optional<std::string> read_program(const Path& file) {
  // A unified kernel image may sit at the removable path.
  constexpr size_t kMaxProgramBytes = size_t{512} * 1024 * 1024;
  return read_file(file, kMaxProgramBytes);
}

std::optional<std::string> identity_in(std::string_view program) {
  constexpr std::string_view kStart = "#### LoaderInfo: ";
  constexpr size_t kMaxIdentityBytes = 256;
  const size_t start = program.find(kStart);
  if (start == std::string::npos) return std::nullopt;
  const std::string rest(program.substr(start + kStart.size(), kMaxIdentityBytes));
  const size_t end = rest.find(" ####");
  return end == std::string::npos ? std::nullopt : std::optional(rest.substr(0, end));
}

std::optional<std::string> loader_identity(const Path& file) {
  return identity_in(read_program(file).value_or(""));
}

bool is_tallyboot(const std::optional<std::string>& identity) {
  return identity && identity->starts_with(TALLYBOOT_NAME " ");
}

bool is_shim(const Path& file) {
  return std::filesystem::is_regular_file(file) && contains(read_program(file).value_or(""), "UEFI SHIM\n");
}

bool is_installed(BootPartitions& partitions) {
  return is_tallyboot(loader_identity(partitions[Partition::Esp].resolve(kLoaderPath)));
}

Path packaged_loader(const std::optional<Path>& root) {
  const Path name = Path(kLoaderPath).filename();
  const Path prefix = std::filesystem::read_symlink("/proc/self/exe").parent_path().parent_path();
  std::vector<Path> places{prefix / "lib/tallyboot" / name, prefix / "efi" / name};
  if (root) places.insert(places.begin(), *root / "usr/lib/tallyboot" / name);
  for (const Path& place : places) {
    Path signed_copy = place.string() + ".signed";
    const bool has_original = std::filesystem::exists(place);
    if (std::filesystem::exists(signed_copy) &&
        (!has_original || loader_identity(signed_copy) == loader_identity(place))) {
      return signed_copy;
    }
    if (has_original) return place;
  }
  throw Error(ErrorCode::NotFound,
              "the loader is not at " + places.front().string() + "; run 'make install', or give --loader");
}

std::string read_loader(const Path& file) {
  auto image = read_program(file);
  DirectoryVolume directory(std::filesystem::absolute(file).parent_path());
  const auto program = PeImage::read(directory, file.filename().string());
  const auto is_cut = [&](const PeSection& section) {
    return uint64_t{section.offset} + section.size > image->size();
  };
  if (!image || !program || program->machine != TALLYBOOT_PE_MACHINE || !is_tallyboot(identity_in(*image)) ||
      std::any_of(program->sections.begin(), program->sections.end(), is_cut)) {
    throw Error(format_text("{} is not a tallyboot loader, or not all of one; give the path of {}",
                            file.native(), Path(kLoaderPath).filename().native()));
  }
  return std::move(*image);
}

}  // namespace tally
