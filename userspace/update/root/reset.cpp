#include "userspace/update/root/reset.hpp"

#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/tree_copy.hpp"

namespace tally::update {
namespace {

constexpr const char* kResetFile = "reset";
// This lists what was kept in its directory.
constexpr const char* kRefillMark = ".tallyboot-reset";
constexpr int kResetVersion = 1;

StateFile<ResetRequest> request_file(FileSystem& files, const Path& path) {
  return {files, path, {size_t{1024} * 1024, OnDamage::Refuse, "run 'tallyupdate reset' again"}};
}

void empty_path(FileSystem& files, const Path& data, const Path& path, const Paths& kept) {
  const Path place = data / path.relative_path();
  if (kept.contains(path)) return;
  if (paths_below(path, kept).empty()) return files.erase(place);
  for (const Path& item : files.list(place)) empty_path(files, data, path / item.filename(), kept);
}

}  // namespace

ResetRequest ResetRequest::parse(std::string_view text) {
  return read_json_object(text, [](JsonFields& fields) {
    fields.require_version("version", kResetVersion);
    ResetRequest request;
    for (const std::string path : fields.at("emptied"))
      request.emptied.insert((Path("/") / path).lexically_normal());
    for (const std::string path : fields.at("kept")) request.kept.insert(path);
    return request;
  });
}

std::string ResetRequest::serialize() const {
  return dump_json({{"version", kResetVersion}, {"emptied", emptied}, {"kept", kept}}) + "\n";
}

void request_reset(FileSystem& files, const RootDirectory& directory, const ResetRequest& request) {
  request_file(files, directory.path() / kResetFile).write(request);
}

bool is_reset_requested(FileSystem& files, const RootDirectory& directory) {
  return files.exists(directory.path() / kResetFile);
}

void cancel_reset(FileSystem& files, const RootDirectory& directory) {
  files.erase(directory.path() / kResetFile);
}

void carry_out_reset(FileSystem& files, const RootDirectory& directory, const Path& data) {
  const std::optional<ResetRequest> request = request_file(files, directory.path() / kResetFile).read();
  if (!request) return;
  for (const Path& path : request->emptied) empty_path(files, data, path, request->kept);
  for (const Path& path : request->emptied) {
    const Path place = data / path.relative_path();
    if (path != "/" && !request->kept.contains(path) && files.exists(place))
      request_file(files, place / kRefillMark).write({{}, paths_below(path, request->kept)});
  }
  cancel_reset(files, directory);
}

void refill_after_reset(const Path& defaults, const Path& directory) {
  LinuxFileSystem files;
  std::optional<ResetRequest> done = request_file(files, directory / kRefillMark).read();
  if (!done) return;
  done->kept.insert(kRefillMark);
  std::erase_if(done->kept, [&](const Path& path) { return !examine(directory, path); });
  if (std::filesystem::is_directory(defaults)) {
    copy_tree(defaults, directory, CompareBy::ContentsAndTime, done->kept);
    sync_tree(directory);
  }
  files.erase(directory / kRefillMark);
}

}  // namespace tally::update
