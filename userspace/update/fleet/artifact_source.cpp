#include "userspace/update/fleet/artifact_source.hpp"

#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {

Expected<std::string> ArtifactSource::manifest() {
  const HttpRequest request = request_for(kManifestFile);
  const std::string label = digest_of(deployment_.id + " " + request.url.shown()) + "\n";
  std::string cached = files_.read_text(cache_, 2 * kMaxManifestBytes).value_or("");
  if (!cached.starts_with(label)) {
    const auto response = throw_unless_transient(request_manifest(link_, request, Attempts::Many));
    if (!response) return response.error();
    cached = label + response->body;
    files_.make_directories(cache_.parent_path());
    files_.replace(cache_, cached);
  }
  std::string text = cached.substr(label.size());
  require_one_bundle(text);
  lay_out(text);
  return text;
}

// A success speaks for the whole distribution set, so no software module may be passed over.
void ArtifactSource::require_one_bundle(const std::string& manifest) const {
  const Strings bundles = whole_bundles();
  if (bundles.size() > 1)
    throw Error(
        ErrorCode::BadBundle,
        format_text("{} has {} bundles, so nothing is installed; put all components into one release.toml",
                    name(), bundles.size()));
  bool has_manifest = false;
  for (const ddi::SoftwareModule& module : deployment_.modules) {
    const bool is_used = module.artifacts.contains(is_one_file() ? bundles.front() : kManifestFile)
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

Strings ArtifactSource::whole_bundles() const {
  Strings names;
  for (const ddi::SoftwareModule& module : deployment_.modules) {
    for (const auto& [name, address] : module.artifacts) {
      if (name.ends_with(kOneFileSuffix)) names.push_back(name);
    }
  }
  return names;
}

HttpRequest ArtifactSource::request_for(const std::string& file) const {
  const std::string artifact = is_one_file() ? whole_bundles().front() : file;
  for (const ddi::SoftwareModule& module : deployment_.modules) {
    if (module.artifacts.contains(artifact)) return client_.request_for(Url(module.artifacts.at(artifact)));
  }
  throw Error(
      ErrorCode::NotFound,
      format_text("{} has no artifact '{}'; upload every file of the bundle, or one that ends in .tally",
                  name(), file));
}

}  // namespace tally::update
