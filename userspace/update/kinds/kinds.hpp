// The table of the kinds of component, and the questions that it answers.
#pragma once

#include <span>

#include "userspace/update/kinds/kind.hpp"

namespace tally::update {

// Within a stage, components start in the order of this table.
std::span<const ComponentKind* const> component_kinds();
// Returns null if no kind has that word.
const ComponentKind* find_kind(std::string_view word);
// Throws NewerFormat if the component's kind is unknown.
const ComponentKind& kind_of(const ComponentSpec& spec);

// A release requires this if one of its services has instances.
constexpr std::string_view kInstancesFeature = "service-instances";
constexpr std::string_view kErofsFeature = "erofs";
constexpr std::string_view kVerityFeature = "verity";
// Returns the features that a manifest may require of this program.
Strings supported_features();
// Throws unless each component is of a known kind and is whole. It drops the fields that a kind does not
// know.
void validate_components(Release& release);
// Encrypts the digests of the payloads' contents, or decrypts them. A root's stays as it is, since the agent
// needs it and has no key.
void apply_to_digests(const ContentKey& key, Release& release);
void sort_into_starting_order(std::vector<ComponentSpec>& components);
// The device sets this field of an installed component that has refused its commit, which then counts as
// changed.
constexpr const char* kUncommitted = "uncommitted";
// It sets this one of an installed component whose payload has bypassed the store.
constexpr const char* kBypassedStore = "bypassedStore";
// Returns whether installing `wanted` over `installed` would change nothing, however each was packed.
bool is_unchanged(const ComponentSpec& installed, const ComponentSpec& wanted);

// These four look only at the journal.
bool changes_stage(const Transaction& transaction, Stage stage);
bool needs_reboot(const Transaction& transaction);
bool interrupts_work(const Transaction& transaction);
RebootNeed reboot_need_of(const Component& component);

// With `require_verity`, only kinds that the firmware or the agent verifies are ever acted on. All others run
// from the data partition, as the journal there directs.
bool is_allowed(const ComponentKind& kind, const Settings& settings);

// Returns a component for each change of the transaction. The arguments must outlive them.
Components make_components(Device& device, Store& store, const Journal& journal, Transaction& transaction,
                           const std::function<void()>& save);

}  // namespace tally::update
