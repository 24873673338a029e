#include "userspace/update/engine/update_state.hpp"

#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {

UpdateState::UpdateState(Device& on)
    : device(on),
      store(on.files, on.progress, on.settings.state_directory),
      checkpoints(on.settings, on.system, on.files),
      file_(on.files, on.settings.state_directory) {
  journal = file_.recover();
}

Components UpdateState::components_of(Transaction& transaction) {
  return make_components(device, store, journal, transaction, [this] { save(); });
}

void UpdateState::save() {
  file_.write(journal);
  // If the journal needed the reserve, the release must not use up what is left of it.
  if (journal.transaction && transaction().phase <= Phase::Installing) file_.reserve();
}

void UpdateState::replace_journal(Journal next) {
  file_.write(next);
  journal = std::move(next);
}

void UpdateState::expect(const AdmittedBundle& bundle) {
  const Release& release = bundle.manifest.release;
  content_key_ = bundle.key;
  if (content_key_ || std::ranges::count(release.required_features, kVerityFeature) > 0)
    store.hold_manifest(release.digest, bundle.manifest.signed_text);
  for (const ComponentSpec& spec : release.components) {
    for (const Payload& payload : spec.files) awaited_payloads_.insert(payload.file_name());
  }
}

Expected<> UpdateState::fetch(Source& source, Component& component, const Payload& payload,
                              const std::function<void()>& checkpoint) {
  if (!payload.nonce.empty() && !content_key_ && journal.transaction) {
    if (const auto text = store.manifest_of(transaction().release.digest))
      content_key_ = Admission(device).open_key(ManifestFile::parse(*text).read(supported_features()));
  }
  const Download download{source,       payload,   component.spec().name, seeds_of(component),
                          content_key_, checkpoint};
  if (awaited_payload_of(component) == nullptr) return store.fetch(download);
  return component.as<Streamed>()->receive(
      [&](const Sink& sink) { return store.fetch_into(download, sink); });
}

void UpdateState::prune_store(const std::vector<Release>& kept) {
  std::set<std::string> file_names = awaited_payloads_;
  const auto keep = [&](const ComponentSpec& spec) {
    for (const Payload& payload : spec.files) file_names.insert(payload.file_name());
  };
  for (const Release& release : kept) {
    for (const ComponentSpec& spec : release.components) {
      if (const ComponentKind* kind = find_kind(spec.kind); kind == nullptr || kind->keeps_payloads)
        keep(spec);
    }
  }
  // What a failed download got may serve the next attempt. That attempt, or a later release, clears it away.
  if (journal.transaction && transaction().result == ReleaseResult::Cancelled && awaited_payloads_.empty() &&
      transaction().boot_id_before_launch.empty()) {
    for (const ComponentChange& change : transaction().changes) keep(transaction().spec_of(change));
  }
  try {
    store.keep_only(file_names);
  } catch (const Error& error) {
    device.progress.warn(error.what());
  }
}

}  // namespace tally::update
