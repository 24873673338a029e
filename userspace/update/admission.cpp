#include "userspace/update/admission.hpp"

#include "shared/version.hpp"
#include "userspace/update/bundle/manifest.hpp"
#include "userspace/update/journal_file.hpp"

namespace tally::update {
namespace {

void check_epoch(const Device& device, const Journal& journal, const Release& release) {
  const uint32_t epoch = std::max(device.settings.epoch, journal.epoch);
  if (release.epoch < epoch) {
    throw Refused(concat({"release ", release.version, " has epoch ", decimal(release.epoch),
                          ", and this device is at ", decimal(epoch), "; it takes no lower one"}));
  }
}

Transaction with_changes(const Journal& journal, Release release) {
  Transaction transaction;
  transaction.serial = journal.serial + 1;
  std::stable_sort(release.components.begin(), release.components.end(),
                   [](const Spec& a, const Spec& b) { return a.kind < b.kind; });
  for (Spec& spec : release.components) {
    const Spec* old = journal.installed().find(spec.name);
    if (old != nullptr && old->installs_same_as(spec)) {
      spec = *old;
    } else if (old != nullptr || spec.kind != Kind::Service || !spec.files.empty()) {
      transaction.changes.push_back({spec.name});
    }
  }
  transaction.release = std::move(release);
  return transaction;
}

}  // namespace

Manifest read_manifest(Device& device, const Journal& journal, Source& source) {
  const Settings& settings = device.settings;
  if (settings.compatible.empty())
    throw Error(settings.path.string() + R"( does not say what this device is; add compatible = "...")");
  const std::vector<Key> keys = device.trusted_keys();
  const std::string text = source.manifest();
  try {
    Manifest manifest = open_manifest(text, keys);
    if (manifest.compatible != settings.compatible)
      throw Error(concat({"it is meant for '", manifest.compatible, "', and this device is compatible with '",
                          settings.compatible, "'"}));
    check_epoch(device, journal, manifest.release);
    return manifest;
  } catch (const Error& error) {
    throw Refused(concat({source.name(), ": ", error.what()}));
  }
}

void check_wanted(const Journal& journal, const Manifest& manifest, Insistence insistence) {
  const Release& release = manifest.release;
  const Event* rejection = journal.rejection_of(release.digest);
  const Insistence needed =
      rejection != nullptr && rejection->ending == Ending::Withdrawn ? Insistence::Asked : Insistence::Forced;
  if (rejection != nullptr && insistence < needed) {
    throw Unwanted(
        concat({"release ", release.version,
                rejection->ending == Ending::Failed ? " failed before: " : " was given up before: ",
                rejection->cause, "; 'tallyupdate install --force' tries it again"}));
  }
  const std::string& installed = journal.installed().version;
  const bool is_newer = installed.empty() || std::is_gt(compare_versions(release.version, installed));
  const bool is_rollback =
      !manifest.rollback_from.empty() && std::is_lteq(compare_versions(installed, manifest.rollback_from));
  if (insistence == Insistence::Poll && !is_newer && !is_rollback) {
    throw Unwanted(concat({"release ", release.version, " is not newer than ", installed,
                           "; to go back, publish it with rollback_from = \"", installed, "\""}));
  }
}

Transaction plan_update(const Journal& journal, const Release& release) {
  const Release& installed = journal.installed();
  Release whole = release;
  for (Spec& spec : whole.components) {
    if (spec.kind != Kind::Rootfs) continue;
    if (const Spec* base = installed.find(Kind::Rootfs); base != nullptr && !spec.base.empty())
      spec.layers = base->layers;
    spec.layers.push_back(spec.files.front().digest);
  }
  for (const Spec& old : installed.components) {
    const Spec* successor = release.find(old.name);
    // A device has one root, one pair of partitions and one kernel, whatever they are called.
    if (successor == nullptr && old.kind >= Kind::Rootfs) successor = release.find(old.kind);
    if (successor == nullptr) {
      whole.components.push_back(old);
    } else if (successor->kind != old.kind || successor->name != old.name) {
      throw Refused(concat({"the device has '", old.name, "' as its ", kKinds[old.kind],
                            "; keep that name and kind together"}));
    }
  }
  return with_changes(journal, std::move(whole));
}

Transaction plan_rollback(const Device& device, const Journal& journal) {
  if (journal.kept.size() < 2) throw Refused("no earlier release is kept on this device");
  Release release = journal.kept[1];
  check_epoch(device, journal, release);
  for (const Spec& spec : journal.installed().components) {
    if (release.find(spec.name) != nullptr) continue;
    if (spec.kind != Kind::Service)
      throw Refused(concat({"release ", release.version, " had no '", spec.name,
                            "', so there is nothing to go back to; install a release that has one"}));
    release.components.push_back({spec.name, Kind::Service});
  }
  Transaction transaction = with_changes(journal, std::move(release));
  transaction.is_rollback = true;
  return transaction;
}

Needs check_components(const Components& components) {
  Needs needs;
  for (const auto& component : components) {
    try {
      for (auto& need : component->check()) needs.push_back(std::move(need));
    } catch (const Error& error) {
      throw Error(concat({component->spec().name, ": ", error.what()}));
    }
  }
  return needs;
}

void check_space(Device& device, const Store& store, const Components& components, Needs needs) {
  needs.emplace_back(store.directory(), 2 * kReserveBytes);
  for (const auto& component : components) {
    for (const Payload& payload : component->payloads())
      needs.emplace_back(store.directory(), store.bytes_to_fetch(payload));
  }
  for (const auto& [path, ignored] : needs) {
    const Space space = device.files.space(path);
    int64_t bytes = 0;
    for (const auto& [other, more] : needs)
      bytes += device.files.space(other).volume == space.volume ? more : 0;
    if (bytes <= static_cast<int64_t>(space.free_bytes)) continue;
    throw Error(
        concat({"the release needs ", decimal(static_cast<uint64_t>(bytes) / 1024), " KiB at ", path.native(),
                ", and ", decimal(space.free_bytes / 1024), " KiB are free; make room there"}));
  }
}

}  // namespace tally::update
