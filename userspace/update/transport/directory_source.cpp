#include "userspace/update/transport/directory_source.hpp"

#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {

Expected<std::string> DirectorySource::manifest() {
  auto text = files_.read_text(directory_ / kManifestFile, kMaxManifestBytes);
  if (!text)
    throw Error(ErrorCode::NotFound,
                directory_.string() + " has no manifest; give the directory that 'tallyupdate bundle' made");
  return std::move(*text);
}

void DirectorySource::inspect(const Payload& payload) {
  const Path file = directory_ / payload.file_name();
  const auto refusal = [&](std::string_view fault) {
    return BadBundle(format_text("{} ('{}'): {}; copy the bundle again", file.native(), payload.name, fault));
  };
  if (!files_.exists(file)) throw refusal("it is missing");
  PieceChecker checker(payload);
  try {
    files_.read(file, {}, [&](std::string_view piece) { checker.add(piece); });
  } catch (const BadBundle& error) {
    throw refusal(error.what());
  }
  if (!checker.is_complete()) throw refusal("it is truncated");
}

Expected<> DirectorySource::fetch(const Payload& payload, uint64_t offset, const Sink& sink) {
  files_.read(directory_ / payload.file_name(), {offset}, sink);
  return Done{};
}

}  // namespace tally::update
