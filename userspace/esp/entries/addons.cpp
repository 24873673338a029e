#include "userspace/esp/entries/addons.hpp"

#include <algorithm>

#include "shared/uki.hpp"
#include "userspace/esp/partition/loader_files.hpp"

namespace tally {
namespace {

// It lists the files that came with the image, one on each line. The stub ignores a name like this.
constexpr const char* kCopiedList = "tallyboot-copied";

}  // namespace

std::vector<NewFile> read_addons(const Path& directory, std::string_view image) {
  std::vector<NewFile> files;
  for (const Path& file : list_directory(directory)) {
    if (!std::filesystem::is_regular_file(file)) continue;
    files.push_back({format_text("{}{}/{}", image, kAddonsSuffix, file.filename().native()),
                     read_program(file).value_or("")});
  }
  return files;
}

void write_addons(DirectoryVolume& volume, std::string_view image, const std::vector<NewFile>& files,
                  Changes& changes) {
  const Path directory = volume.resolve(format_text("{}{}", image, kAddonsSuffix));
  for (const Path& old : list_directory(directory)) {
    const auto is_it = [&](const NewFile& file) { return volume.resolve(file.path) == old; };
    if (std::none_of(files.begin(), files.end(), is_it)) changes.remove(old, directory.parent_path());
  }
  for (const NewFile& file : files) changes.write(volume.resolve(file.path), file.bytes);
}

Addons::Addons(const Path& image, const EntryName& name, DirectoryVolume& volume)
    : volume_(&volume),
      good_image_(format_text("{}/{}", kUkiDirectory, name.id())),
      former_image_(format_text("{}/{}{}{}", kUkiDirectory, name.stem, kFormerSuffix, name.suffix)) {
  const Path source = format_text("{}{}", image.native(), kAddonsSuffix);
  const Path installed = volume.resolve(format_text("{}{}", good_image_, kAddonsSuffix));
  wanted_ = read_addons(source, good_image_);
  std::string names;
  for (const NewFile& file : wanted_) names += Path(file.path).filename().string() + "\n";
  if (!names.empty())
    wanted_.push_back({format_text("{}{}/{}", good_image_, kAddonsSuffix, kCopiedList), names});

  // What the user has put there stays.
  const std::string replaced = format_text(
      "\n{}{}{}\n", names, read_file(installed / kCopiedList, kMaxSettingsBytes).value_or(""), kCopiedList);
  const std::vector<NewFile> present = read_addons(installed, good_image_);
  std::copy_if(present.begin(), present.end(), std::back_inserter(wanted_), [&](const NewFile& file) {
    return !contains(replaced, "\n" + Path(file.path).filename().string() + "\n");
  });
  differ_ = !std::is_permutation(present.begin(), present.end(), wanted_.begin(), wanted_.end());
  if (differ_ && volume.exists(good_image_)) present_ = read_addons(installed, former_image_);
}

std::vector<NewFile> Addons::files() const {
  std::vector<NewFile> all = present_;
  all.insert(all.end(), wanted_.begin(), wanted_.end());
  return all;
}

void Addons::install(Changes& changes) const {
  if (!differ_) return;
  if (volume_->exists(good_image_)) {
    const Path former = volume_->resolve(former_image_);
    changes.remove(former, former.parent_path());
    write_addons(*volume_, former_image_, present_, changes);
    if (!changes.is_dry_run()) require(volume_->rename(good_image_, former_image_), "cannot create", former);
    changes.written.push_back(former);
  }
  write_addons(*volume_, good_image_, wanted_, changes);
}

}  // namespace tally
