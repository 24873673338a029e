#include "userspace/update/kinds/kinds.hpp"

#include "shared/registry.hpp"

namespace tally::update {

std::span<const ComponentKind* const> component_kinds() {
  // Kinds of the same stage start in this order.
  // clang-format off
  static const std::array table{
      TALLYBOOT_EXTERN(const ComponentKind, kModuleKind),
      TALLYBOOT_EXTERN(const ComponentKind, kServiceKind),
      TALLYBOOT_EXTERN(const ComponentKind, kConfigKind),
      TALLYBOOT_EXTERN(const ComponentKind, kRootfsKind),
      TALLYBOOT_EXTERN(const ComponentKind, kPartitionKind),
      TALLYBOOT_EXTERN(const ComponentKind, kEntryKind),
  };
  // clang-format on
  return table;
}

const ComponentKind* find_kind(std::string_view word) {
  for (const ComponentKind* kind : component_kinds()) {
    if (kind->word == word) return kind;
  }
  return nullptr;
}

const ComponentKind& kind_of(const ComponentSpec& spec) {
  const ComponentKind* kind = find_kind(spec.kind);
  if (kind == nullptr)
    throw NewerFormat(format_text("the kind '{}' is unknown to this tallyupdate; upgrade first", spec.kind));
  return *kind;
}

Strings supported_features() {
  Strings features{std::string(kInstancesFeature), std::string(kErofsFeature), std::string(kVerityFeature),
                   std::string(kEncryptionFeature)};
  for (const ComponentKind* kind : component_kinds()) features.emplace_back(kind->word);
  return features;
}

void validate_components(Release& release) {
  for (ComponentSpec& spec : release.components) {
    try {
      const ComponentKind& kind = kind_of(spec);
      ensure(kind.stage < Stage::Root || release.find_kind(spec.kind) == &spec,
             "a release has only one of this kind");
      spec.fields = kind.fields(spec.fields);
      kind.validate(spec, release);
    } catch (const std::exception& error) {
      throw Error::from(error).within(format_text("component '{}'", spec.name));
    }
  }
}

void apply_to_digests(const ContentKey& key, Release& release) {
  for (ComponentSpec& spec : release.components) {
    for (Payload& payload : spec.files) {
      if (kind_of(spec).stage != Stage::Root) key.apply_to_digest(payload);
    }
  }
}

void sort_into_starting_order(std::vector<ComponentSpec>& components) {
  const auto rank = [](const ComponentSpec& spec) {
    const ComponentKind& kind = kind_of(spec);
    const auto table = component_kinds();
    return std::pair(kind.stage, std::find(table.begin(), table.end(), &kind) - table.begin());
  };
  std::stable_sort(components.begin(), components.end(),
                   [&](const ComponentSpec& a, const ComponentSpec& b) { return rank(a) < rank(b); });
}

bool is_unchanged(const ComponentSpec& installed, const ComponentSpec& wanted) {
  if (installed.kind != wanted.kind || installed.fields.contains(kUncommitted)) return false;
  const ComponentKind& kind = kind_of(wanted);
  if (kind.is_unchanged != nullptr) return kind.is_unchanged(installed, wanted);
  const auto is_same = [](const Payload& a, const Payload& b) {
    return a.name == b.name && a.digest == b.digest;
  };
  return kind.fields(installed.fields) == kind.fields(wanted.fields) &&
         std::equal(installed.files.begin(), installed.files.end(), wanted.files.begin(), wanted.files.end(),
                    is_same);
}

bool changes_stage(const Transaction& transaction, Stage stage) {
  return std::any_of(
      transaction.changes.begin(), transaction.changes.end(),
      [&](const ComponentChange& change) { return kind_of(transaction.spec_of(change)).stage == stage; });
}

bool needs_reboot(const Transaction& transaction) {
  return std::any_of(transaction.changes.begin(), transaction.changes.end(),
                     [&](const ComponentChange& change) {
                       return kind_of(transaction.spec_of(change)).reboot_need(change) != RebootNeed::None;
                     });
}

bool interrupts_work(const Transaction& transaction) {
  return needs_reboot(transaction) ||
         std::ranges::any_of(transaction.changes, [&](const ComponentChange& change) {
           const auto reboots_itself = kind_of(transaction.spec_of(change)).reboots_itself;
           return reboots_itself != nullptr && reboots_itself(change);
         });
}

RebootNeed reboot_need_of(const Component& component) {
  return component.kind().reboot_need(component.change());
}

bool is_allowed(const ComponentKind& kind, const Settings& settings) {
  return !settings.root.requires_verity || kind.stage >= Stage::Root;
}

Components make_components(Device& device, Store& store, const Journal& journal, Transaction& transaction,
                           const std::function<void()>& save) {
  Components components(transaction.changes.size());
  Bootable* kernel = nullptr;
  // The kernel's component starts last, and is made first so that the others can be told of it.
  for (size_t i = components.size(); i-- > 0;) {
    ComponentChange& change = transaction.changes[i];
    const ComponentSpec& spec = transaction.spec_of(change);
    const ComponentKind& kind = kind_of(spec);
    if (!is_allowed(kind, device.settings)) {
      throw Error(ErrorCode::DoesNotFit,
                  format_text("'{}' is a {}, which require_verity rules out; ship it in the root", spec.name,
                              spec.kind));
    }
    // The journal is not signed, and these names become paths.
    for (const Payload& payload : spec.files) validate_payload(payload);
    components[i] = kind.make({kind, device, store, journal, transaction, spec, change, kernel, save});
    if (kernel == nullptr && kind.stage == Stage::Boot) kernel = components[i]->as<Bootable>();
  }
  return components;
}

}  // namespace tally::update
