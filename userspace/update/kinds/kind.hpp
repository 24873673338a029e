// What a kind of component defines. CONTRIBUTING.md shows how to add one.
#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/kinds/recipe.hpp"
#include "userspace/update/kinds/roles.hpp"
#include "userspace/update/model/manifest.hpp"

namespace tally::update {

// The starting order. What makes a version bootable comes last, and is the first to be applied or reverted.
// A release has at most one component of a kind in `Root` or `Boot`, and a device keeps it under one name.
enum class Stage {
  // It changes something outside the operating system, such as a peripheral's firmware.
  Peripherals,
  // It changes the running system: a service, or plain files.
  Services,
  Root,
  Boot,
};

enum class RebootNeed { None, Soft, Full };

// A kind's fields are a struct with `to_json` and `from_json`. This returns them without any that the struct
// lacks.
template <typename Fields>
Json known_fields(const Json& fields) {
  Json known = Json::object();
  to_json(known, fields.get<Fields>());
  return known;
}

template <typename Class>
std::unique_ptr<Component> make_component(ComponentContext context) {
  return std::make_unique<Class>(std::move(context));
}

// The data partition of a new disk, on the machine that builds it.
struct FactoryState {
  FileSystem& files;
  // It holds the release's payloads.
  Store& store;
  const Manifest& manifest;
  Path state_directory;
  // The device will find the state directory here.
  Path state_directory_on_device;
};

// A kind's file defines one of these, and kinds.cpp lists it. Members are initialised in this order.
struct ComponentKind {
  // This is the value of `kind` in release.toml and in the manifest, and also the name of a feature for
  // `requires`.
  std::string_view word;
  Stage stage;
  // These are the keys of its [[component]] table besides `name` and `kind`, separated by commas.
  std::string_view recipe_keys;
  // Runs on the build machine, twice: as a rehearsal, and then for good. It adds the component's files to the
  // recipe, and returns `recipe.finish(...)`.
  ComponentSpec (*bundle)(Recipe& recipe);
  // Runs on both machines, and throws unless the component has the files and the fields that the kind needs.
  // `release` holds the component, so that a kind can refuse a clash with another one.
  void (*validate)(const ComponentSpec& spec, const Release& release);
  // This is `make_component<ItsClass>`, unless the kind has several.
  std::unique_ptr<Component> (*make)(ComponentContext context);

  // All that follows is optional.
  // A kind with fields of its own must set this to `known_fields<ItsStruct>`, or they are dropped. No field
  // may be called "name", "kind" or "files", since those belong to the manifest.
  Json (*fields)(const Json& fields) = [](const Json&) { return Json::object(); };
  // Returns the reboot that the change needs. It may only look at the journal.
  RebootNeed (*reboot_need)(const ComponentChange& change) = [](const ComponentChange&) {
    return RebootNeed::None;
  };
  // Returns whether `launch` may interrupt the machine's work, although the engine asks for no reboot.
  bool (*reboots_itself)(const ComponentChange& change) = nullptr;
  // If this is set, a component without files removes the installed one, so a kind that never has files must
  // not set it. If it is not set, there is no rollback to a release that lacks the component.
  bool is_removable = false;
  // This is cleared if the kind keeps its files unpacked, so that a rollback needs no payloads in the store.
  bool keeps_payloads = true;
  // Returns whether installing `wanted` over `installed` would change nothing. By default, files and fields
  // must be equal.
  bool (*is_unchanged)(const ComponentSpec& installed, const ComponentSpec& wanted) = nullptr;
  // Adds the fields that only the device knows to a component from a manifest.
  void (*complete)(ComponentSpec& spec, const Release& installed) = nullptr;
  // Turns a component from a manifest that does not fit the device into a larger form that may, if it has
  // one. Returns whether it did.
  bool (*fall_back)(ComponentSpec& spec) = nullptr;
  // For the `Root` and `Boot` stages: returns false if this boot runs another version of the component.
  bool (*is_running)(Device& device, const ComponentSpec& spec) = nullptr;
  // Runs early in every boot. `running` is the release that belongs to the running kernel and root, and may
  // lack the component.
  void (*start_at_boot)(Device& device, const Journal& journal, const Release& running,
                        const std::string& name) = nullptr;
  // Returns the units that run for as long as the component is installed.
  Strings (*units)(const ComponentSpec& spec) = nullptr;
  // Returns a warning for each way in which the machine differs from what the journal says is installed.
  Strings (*find_drift)(Device& device, const Journal& journal) = nullptr;
  // Returns the directories that get a checkpoint when a component of this kind changes.
  const std::vector<Path>& (*checkpoint)(const Settings& settings) = nullptr;
  // Installs the component for `tallyupdate image`. Without this, only a running device can install it.
  void (*preinstall)(ComponentSpec& spec, const FactoryState& factory) = nullptr;
};

}  // namespace tally::update
