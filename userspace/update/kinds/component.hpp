#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/state/journal.hpp"
#include "userspace/update/state/store.hpp"

namespace tally::update {

class Bootable;
struct ComponentKind;

// One component's part in a transaction. All that it refers to outlives the component.
struct ComponentContext {
  const ComponentKind& kind;
  Device& device;
  Store& store;
  const Journal& journal;
  const Transaction& transaction;
  const ComponentSpec& spec;
  ComponentChange& change;
  // This is the transaction's component of the `Boot` stage. It is null for that one, and if there is none.
  Bootable* kernel;
  // This makes `change` durable.
  std::function<void()> save;
};

// Bytes that will be written below a path. A negative number says that more will first be freed there.
struct SpaceNeed {
  Path path;
  int64_t bytes;
};

// Installs one component. The engine calls the steps in the order in which they stand here. A step throws if
// it fails. Each must be safe to repeat after a crash, and what it did must be durable when it returns.
class Component {
 public:
  explicit Component(ComponentContext context) : context_(std::move(context)) {}
  virtual ~Component() = default;

  const ComponentKind& kind() const { return context_.kind; }
  const ComponentSpec& spec() const { return context_.spec; }
  ComponentChange& change() const { return context_.change; }

  // Returns the space that the installation needs, or throws if it does not fit this device. It changes
  // nothing.
  virtual std::vector<SpaceNeed> check() = 0;
  // Does the work that neither the running system nor a boot would notice, such as unpacking.
  virtual void prepare() {}
  // Installs the new version, short of making it bootable. The components start in the order of their stages.
  virtual void start() = 0;
  // Switches to the new version, or has the next boot do so.
  virtual void launch() {}
  // Throws unless the new version works. It is called before the health checks, and again after them.
  virtual void verify() {}

  // After the commit, this makes the new version permanent, in the reverse of the starting order.
  // `installed_release` is still the old one.
  virtual void apply() {}
  // After a failure, this is called in its place, if `start` was called. It brings back the old version.
  // `start` may have done only a part of its work, or none.
  virtual void revert() = 0;

  // Removes what none of the `kept` releases needs, once the system runs the version that stays. The first of
  // them is the installed one. It is called after a commit and after a failure, even if nothing had started,
  // and when an earlier release expires.
  virtual void finish(const std::vector<Release>& /*kept*/) {}

  // Returns null unless the component has that role from roles.hpp.
  template <typename Role>
  Role* as() {
    return dynamic_cast<Role*>(this);
  }

 protected:
  // Reach the machine only through these, or the crash tests cannot see what the component does.
  Device& device() const { return context_.device; }
  const Settings& settings() const { return device().settings; }
  const RunningSystem& system() const { return device().system; }
  FileSystem& files() const { return device().files; }
  Store& store() const { return context_.store; }
  const Transaction& transaction() const { return context_.transaction; }
  const Journal& journal() const { return context_.journal; }
  const Release& installed_release() const { return context_.journal.installed(); }
  Bootable* kernel() const { return context_.kernel; }
  bool is_committed() const { return transaction().phase == Phase::Finalizing; }
  // Returns a label for the progress bar, such as "writing kernel".
  std::string label(std::string_view work) const { return format_text("{} {}", work, spec().name); }

  // A kind keeps its own progress in the journal, as a struct with `to_json` and `from_json`.
  template <typename State>
  State load_state() const {
    return change().fields.get<State>();
  }
  // The state becomes durable when the step returns, or at once with `save`.
  template <typename State>
  void store_state(const State& state) {
    change().fields.update(Json(state));
  }
  void save() const { context_.save(); }

 private:
  ComponentContext context_;
};

// These are in their starting order.
using Components = std::vector<std::unique_ptr<Component>>;

}  // namespace tally::update
