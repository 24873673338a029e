#include "userspace/update/engine/preview.hpp"

#include "userspace/update/engine/planning.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

std::map<std::string, uint64_t> measure_downloads(Device& device, Source& source, const Journal& journal,
                                                  const AdmittedBundle& bundle) {
  Store store(device.files, device.progress, device.settings.state_directory);
  store.hold_manifest(bundle.manifest.release.digest, bundle.manifest.signed_text);
  const auto components_of = [&](Transaction& transaction) {
    return make_components(device, store, journal, transaction, [] {});
  };
  Transaction planned = plan_fitting_update(journal, bundle.manifest.release, components_of, device.progress);
  const Components components = components_of(planned);
  check_components(components);
  std::map<std::string, uint64_t> downloads;
  for (const auto& component : components) downloads[component->spec().name] = 0;
  for (const auto& [component, payload] : missing_payloads(components, store, &source)) {
    const std::string& name = component->spec().name;
    downloads[name] +=
        store.bytes_to_download({source, payload, name, seeds_of(*component), bundle.key}).value();
  }
  return downloads;
}

}  // namespace

Preview preview_install(Device& device, Source& source) {
  const Journal journal = JournalFile(device.files, device.settings.state_directory).read();
  const Admission admission(device);
  Preview preview;
  // An error belongs to a poll alone once an install has passed all of its checks.
  std::optional<Error>* refusal = &preview.refusal;
  try {
    const AdmittedBundle bundle = admission.read_manifest(source, journal, Force::AnyVersion).value();
    const Release& release = bundle.manifest.release;
    preview.is_installed = journal.installed().digest == release.digest;
    if (!preview.is_installed) {
      check_wanted(bundle.manifest, journal, Force::AnyVersion).value();
      preview.downloads = measure_downloads(device, source, journal, bundle);
    }
    refusal = &preview.refusal_by_poll;
    admission.signatures().require_fresh(bundle.signature, release.version);
    if (!preview.is_installed) check_wanted(bundle.manifest, journal, Force::None).value();
  } catch (const Error& error) {
    if (error.code() == ErrorCode::Unreachable) throw;
    *refusal = error;
  }
  return preview;
}

}  // namespace tally::update
