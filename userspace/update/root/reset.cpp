#include "userspace/update/root/reset.hpp"

#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/tree_copy.hpp"

namespace tally::update {
namespace {

constexpr const char* kResetFile = "reset";
// This lists what was kept in its directory.
constexpr const char* kRefillMark = ".tallyboot-reset";
constexpr size_t kMaxResetBytes = size_t{1024} * 1024;
constexpr int kResetVersion = 1;

std::string to_text(const ResetRequest& request) {
  return dump_json({{"version", kResetVersion}, {"emptied", request.emptied}, {"kept", request.kept}}) + "\n";
}

std::optional<ResetRequest> read_request(FileSystem& files, const Path& file) {
  const auto text = files.read_text(file, kMaxResetBytes);
  if (!text) return std::nullopt;
  try {
    const Json json = parse_json(*text);
    if (json.at("version") != kResetVersion) throw NewerFormat("a newer tallyupdate has written it");
    ResetRequest request;
    for (const std::string path : json.at("emptied"))
      request.emptied.insert((Path("/") / path).lexically_normal());
    for (const std::string path : json.at("kept")) request.kept.insert(path);
    return request;
  } catch (const std::exception& error) {
    throw Error(format_text("{}: {}; run 'tallyupdate reset' again", file.native(), error.what()));
  }
}

void empty_path(FileSystem& files, const Path& data, const Path& path, const Paths& kept) {
  const Path place = data / path.relative_path();
  if (kept.contains(path)) return;
  if (paths_below(path, kept).empty()) return files.erase(place);
  for (const Path& item : files.list(place)) empty_path(files, data, path / item.filename(), kept);
}

}  // namespace

void request_reset(FileSystem& files, const RootDirectory& directory, const ResetRequest& request) {
  files.replace(directory.path() / kResetFile, to_text(request));
}

bool is_reset_requested(FileSystem& files, const RootDirectory& directory) {
  return files.exists(directory.path() / kResetFile);
}

void cancel_reset(FileSystem& files, const RootDirectory& directory) {
  files.erase(directory.path() / kResetFile);
}

void carry_out_reset(FileSystem& files, const RootDirectory& directory, const Path& data) {
  const std::optional<ResetRequest> request = read_request(files, directory.path() / kResetFile);
  if (!request) return;
  for (const Path& path : request->emptied) empty_path(files, data, path, request->kept);
  for (const Path& path : request->emptied) {
    const Path place = data / path.relative_path();
    if (path != "/" && !request->kept.contains(path) && files.exists(place))
      files.replace(place / kRefillMark, to_text({{}, paths_below(path, request->kept)}));
  }
  cancel_reset(files, directory);
}

void refill_after_reset(const Path& defaults, const Path& directory) {
  LinuxFileSystem files;
  std::optional<ResetRequest> done = read_request(files, directory / kRefillMark);
  if (!done) return;
  done->kept.insert(kRefillMark);
  std::erase_if(done->kept, [&](const Path& path) { return !examine(directory, path); });
  if (std::filesystem::is_directory(defaults)) {
    copy_paths(defaults, directory,
               find_differences(defaults, directory, {""}, Likeness::ContentsAndTime, done->kept));
    sync_tree(directory);
  }
  files.erase(directory / kRefillMark);
}

}  // namespace tally::update
