#include "userspace/update/root/agent_trust.hpp"

#include "shared/settings.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {
namespace {

constexpr const char* kCompatibleFile = "compatible";
constexpr const char* kPurposeFile = "signer_purpose";
// userspace/programs/hooks/initramfs/steps reads this file too.
constexpr const char* kRequirementFile = "require_verity";
constexpr const char* kAbilitiesFile = "abilities";

// It reads no more than it needs, since the agent may be much older than the manifest.
std::optional<RootfsFields> fields_of_image(const Json& manifest, const std::string& layer) {
  for (const Json& component : manifest.at("components")) {
    if (component.at("kind") != kRootfsWord) continue;
    const auto fields = component.get<RootfsFields>();
    if (component.at("files").at(0).at("sha256") == layer) return fields;
    if (fields.full && fields.full->digest == layer) return fields.of_full_image();
  }
  return std::nullopt;
}

}  // namespace

AgentTrust AgentTrust::read(FileSystem& files, const Path& directory) {
  Strings faults;
  return {files.read_text(directory / kCompatibleFile, kMaxSettingsBytes).value_or(""),
          Trust::read(directory / "keys",
                      files.read_text(directory / kPurposeFile, kMaxSettingsBytes).value_or(kDefaultPurpose),
                      faults),
          files.read_text(directory / kRequirementFile, kMaxSettingsBytes) == "yes\n"};
}

std::map<Path, std::string> AgentTrust::files() const {
  return {{kCompatibleFile, compatible},
          {"keys/keys.pem", signers.pem()},
          {kPurposeFile, signers.purpose},
          {kRequirementFile, requires_verity ? "yes\n" : "no\n"}};
}

void AgentTrust::write(FileSystem& files, const Path& directory) const {
  files.make_directories(directory / "keys");
  for (const auto& [name, text] : this->files()) files.replace(directory / name, text);
}

RootfsFields AgentTrust::verify(std::string_view signed_manifest, const std::string& layer) const {
  try {
    // Nothing expires at boot.
    const ManifestFile file = ManifestFile::parse(signed_manifest);
    file.verify(signers);
    const Json manifest = parse_json(file.body);
    ensure(manifest.at("compatible") == compatible, "it is for another kind of device");
    const std::optional<RootfsFields> fields = fields_of_image(manifest, layer);
    ensure(fields && fields->verity, "it has no root hash for that image");
    return *fields;
  } catch (const std::exception& error) {
    throw Error(ErrorCode::Untrusted, format_text("the initramfs does not trust the manifest of image {}: {}",
                                                  short_digest(layer), error.what()));
  }
}

std::vector<Verity> AgentTrust::verify(const RootDirectory& directory, const Layers& layers) const {
  if (!requires_verity && !directory.manifest_of(layers.back())) return {};
  std::vector<Verity> verities;
  std::string below;
  for (const std::string& layer : layers) {
    const std::optional<std::string> manifest = directory.manifest_of(layer);
    if (!manifest)
      throw Error(ErrorCode::Untrusted, format_text("image {} has no signed root hash", short_digest(layer)));
    const RootfsFields fields = verify(*manifest, layer);
    if (below.empty() ? !fields.base.empty() : !fields.fits(below))
      throw Error(ErrorCode::Untrusted,
                  format_text("image {} was not signed for the root below it", short_digest(layer)));
    below = fields.root;
    verities.push_back(*fields.verity);
  }
  return verities;
}

void write_abilities(FileSystem& files, const std::set<Ability>& abilities) {
  std::string text;
  for (const Ability ability : abilities) text += kAbilities[ability] + "\n";
  files.make_directories(kAgentReportDirectory);
  files.replace(Path(kAgentReportDirectory) / kAbilitiesFile, text);
}

void require_ability(FileSystem& files, const Path& system_root, Ability ability) {
  if (!files.exists(system_root / Path(kAgentMark).relative_path())) return;
  const Path file = system_root / Path(kAgentReportDirectory).relative_path() / kAbilitiesFile;
  const std::string text = files.read_text(file, kMaxSettingsBytes).value_or("");
  if (std::ranges::count(split(text, '\n'), kAbilities[ability]) > 0) return;
  throw Error(
      ErrorCode::MissingFeature,
      format_text("this boot's initramfs lacks '{}'; release a kernel whose initramfs was built with this "
                  "tallyboot",
                  kAbilities[ability]));
}

}  // namespace tally::update
