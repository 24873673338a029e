#include "userspace/update/fleet/artifact_source.hpp"

#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {

Expected<std::string> ArtifactSource::manifest() {
  const auto response = throw_unless_transient(link_.send(request_for(kManifestFile), kMaxManifestBytes));
  if (!response) return response.error();
  return response->body;
}

Expected<> ArtifactSource::fetch(const Payload& payload, uint64_t offset, const Sink& sink) {
  HttpRequest request = request_for(payload.file_name());
  request.offset = offset;
  watch_(payload, offset);
  return throw_unless_transient(link_.download(request, [&](std::string_view piece) {
    sink(piece);
    watch_(payload, offset += piece.size());
  }));
}

HttpRequest ArtifactSource::request_for(const std::string& file) const {
  const auto found = deployment_.artifacts.find(file);
  if (found == deployment_.artifacts.end())
    throw Error(ErrorCode::NotFound,
                format_text("{} has no artifact '{}'; upload every file of the bundle", name(), file));
  return client_.request_for(Url(found->second));
}

}  // namespace tally::update
