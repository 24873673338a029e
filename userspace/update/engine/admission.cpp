#include "userspace/update/engine/admission.hpp"

#include "userspace/update/bundle/private_key.hpp"
#include "userspace/update/kinds/roles.hpp"
#include "userspace/update/model/version_order.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

Force force_to_retry(ReleaseResult result) {
  if (result == ReleaseResult::Withdrawn) return Force::AnyVersion;
  return result == ReleaseResult::RolledBack ? Force::Assigned : Force::EvenIfFailed;
}

}  // namespace

Expected<AdmittedBundle> Admission::read_manifest(Source& source, const Journal& journal, Force force) const {
  if (settings_.compatible.empty())
    throw Error(ErrorCode::BadConfiguration,
                settings_.path.string() + R"( does not say what this device is; add compatible = "...")");
  const Trust trust = signatures_.trust();
  const Expected<std::string> text = source.manifest();
  if (!text) return text.error();
  ClockReading clock = system_.read_clock();
  clock.server_time = source.server_time();
  clock.is_overruled = force == Force::EvenIfFailed;
  try {
    const ManifestFile file = ManifestFile::parse(text.value());
    VerifiedSignature signature = signatures_.verify(file, trust, clock);
    Manifest manifest = file.read(supported_features());
    validate_components(manifest.release);
    if (manifest.compatible != settings_.compatible) {
      throw Error(ErrorCode::Incompatible,
                  format_text("it is meant for '{}', and this device is compatible with '{}'",
                              manifest.compatible, settings_.compatible));
    }
    check_epoch(manifest.release, journal);
    std::optional<ContentKey> key = open_key(manifest);
    if (key) apply_to_digests(*key, manifest.release);
    return AdmittedBundle{std::move(manifest), std::move(signature), std::move(key)};
  } catch (const Error& error) {
    throw error.within(source.name(), ErrorCode::BadBundle);
  }
}

std::optional<ContentKey> Admission::open_key(const Manifest& manifest) const {
  if (manifest.recipients.empty()) return std::nullopt;
  if (settings_.decryption_key.empty())
    throw Error(ErrorCode::CannotDecrypt,
                format_text("it is encrypted; give {} a decryption_key", settings_.path.native()));
  try {
    return ContentKey::unwrap(manifest.recipients, open_private_key(settings_.decryption_key, std::nullopt));
  } catch (const Error& error) {
    throw Error(ErrorCode::CannotDecrypt, error.what());
  }
}

void Admission::check_epoch(const Release& release, const Journal& journal) const {
  const uint32_t epoch = std::max(settings_.epoch, journal.epoch);
  if (release.epoch >= epoch) return;
  throw Error(ErrorCode::EpochTooLow,
              format_text("release {} has epoch {}, and this device is at {}; it takes no lower one",
                          release.version, release.epoch, epoch));
}

Expected<> Admission::check_space(const Store& store, const Components& components,
                                  std::vector<SpaceNeed> needs) const {
  needs.push_back({store.directory(), 2 * kReserveBytes});
  for (const auto& component : components) {
    for (const Payload& payload : payloads_of(*component))
      needs.push_back({store.directory(), static_cast<int64_t>(store.bytes_to_store(payload))});
  }
  for (const SpaceNeed& need : needs) {
    const Space space = files_.space(need.path);
    int64_t bytes = 0;
    for (const SpaceNeed& other : needs)
      bytes += files_.space(other.path).volume == space.volume ? other.bytes : 0;
    if (bytes <= static_cast<int64_t>(space.free_bytes)) continue;
    return Error(ErrorCode::NoSpace,
                 format_text("the release needs {} KiB at {}, and {} KiB are free; make room there",
                             bytes / 1024, need.path.native(), space.free_bytes / 1024));
  }
  return Done{};
}

Expected<> check_wanted(const Manifest& manifest, const Journal& journal, Force force) {
  const Release& release = manifest.release;
  const ReleaseRecord* rejection = journal.rejection_of(release.digest);
  if (rejection != nullptr && force < force_to_retry(rejection->result)) {
    return Error(
        ErrorCode::FailedBefore,
        format_text("release {} {} before: {}; 'tallyupdate install --force' tries it again", release.version,
                    rejection->result == ReleaseResult::Failed ? "failed" : "was given up",
                    rejection->cause));
  }
  const std::string& installed = journal.installed().version;
  const bool is_newer = installed.empty() || std::is_gt(compare_releases(release.version, installed));
  const bool is_rollback =
      !manifest.rollback_from.empty() && std::is_lteq(compare_releases(installed, manifest.rollback_from));
  if (force != Force::None || is_newer || is_rollback) return Done{};
  return Error(
      ErrorCode::NotNewer,
      format_text(R"(release {0} is not newer than {1}; to go back, publish it with rollback_from = "{1}")",
                  release.version, installed));
}

bool is_unwanted(const Error& error) {
  return error.code() == ErrorCode::FailedBefore || error.code() == ErrorCode::NotNewer;
}

std::vector<SpaceNeed> check_components(const Components& components) {
  std::vector<SpaceNeed> needs;
  for (const auto& component : components) {
    try {
      for (SpaceNeed& need : component->check()) needs.push_back(std::move(need));
    } catch (const Error& error) {
      throw error.within(component->spec().name, ErrorCode::DoesNotFit);
    }
  }
  return needs;
}

}  // namespace tally::update
