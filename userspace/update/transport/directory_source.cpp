#include "userspace/update/transport/directory_source.hpp"

#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {

Expected<std::string> DirectorySource::manifest() {
  auto text = files_.read_text(directory_ / kManifestFile, kMaxManifestBytes);
  if (!text)
    throw Error(ErrorCode::NotFound,
                directory_.string() +
                    " has no manifest; give the directory or the file that 'tallyupdate bundle' made");
  return std::move(*text);
}

void DirectorySource::inspect(const std::vector<Payload>& payloads) {
  for (const Payload& payload : payloads) {
    const Path file = directory_ / payload.file_name();
    try {
      if (!files_.exists(file)) throw BadBundle("it is missing");
      verify_packed(payload, [&](const Sink& sink) { files_.read(file, {}, sink); });
    } catch (const BadBundle& error) {
      throw BadBundle(
          format_text("{} ('{}'): {}; copy the bundle again", file.native(), payload.name, error.what()));
    }
  }
}

Expected<> DirectorySource::fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) {
  for (const Range range : ranges) files_.read(directory_ / payload.file_name(), range, sink);
  return Done{};
}

}  // namespace tally::update
