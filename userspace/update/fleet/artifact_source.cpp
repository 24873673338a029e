#include "userspace/update/fleet/artifact_source.hpp"

#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {

Expected<std::string> ArtifactSource::manifest() {
  const HttpRequest request = request_for(kManifestFile);
  const std::string label = digest_of(deployment_.id + " " + request.url.shown()) + "\n";
  std::string cached = files_.read_text(cache_, 2 * kMaxManifestBytes).value_or("");
  if (!cached.starts_with(label)) {
    const auto response = throw_unless_transient(link_.send(request, kMaxManifestBytes));
    if (!response) return response.error();
    cached = label + response->body;
    files_.make_directories(cache_.parent_path());
    files_.replace(cache_, cached);
  }
  std::string text = cached.substr(label.size());
  require_one_bundle(text);
  return text;
}

// A success speaks for the whole distribution set, so no software module may be passed over.
void ArtifactSource::require_one_bundle(const std::string& manifest) const {
  bool has_manifest = false;
  for (const ddi::SoftwareModule& module : deployment_.modules) {
    const bool is_used = module.artifacts.contains(kManifestFile)
                             ? !std::exchange(has_manifest, true)
                             : std::ranges::any_of(module.artifacts, [&](const auto& artifact) {
                                 const std::string digest = Path(artifact.first).stem();
                                 return is_digest(digest) && contains(manifest, digest);
                               });
    if (is_used || module.artifacts.empty()) continue;
    throw Error(
        ErrorCode::BadBundle,
        format_text("{}: the software module '{}' is no part of the first bundle, so nothing is installed; "
                    "put all components into one release.toml",
                    name(), module.name));
  }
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
  for (const ddi::SoftwareModule& module : deployment_.modules) {
    if (module.artifacts.contains(file)) return client_.request_for(Url(module.artifacts.at(file)));
  }
  throw Error(ErrorCode::NotFound,
              format_text("{} has no artifact '{}'; upload every file of the bundle", name(), file));
}

}  // namespace tally::update
