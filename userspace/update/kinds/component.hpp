#pragma once

#include "userspace/update/state/journal.hpp"
#include "userspace/update/state/store.hpp"

namespace tally::update {

class Component;
struct ComponentKind;

// One component's part in a transaction. All that it refers to outlives the component.
struct ComponentContext {
  const ComponentKind& kind;
  Store& store;
  const Journal& journal;
  const Transaction& transaction;
  const ComponentSpec& spec;
  ComponentChange& change;
  // This is the transaction's component of the `Boot` stage. It is null for that one, and if there is none.
  Component* kernel;
  // This makes `change` durable.
  std::function<void()> save;
};

// Bytes that will be written below a path. A negative number says that more will first be freed there.
struct SpaceNeed {
  Path path;
  int64_t bytes;
};

struct BootFailure {
  std::string cause;
  // These are the health checks that the boot has failed, if it got that far.
  FailedChecks checks = {};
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
  // Returns the payloads that must be in the store before `prepare`.
  virtual std::vector<Payload> payloads() const { return spec().files; }
  // Returns where the device may already hold parts of those payloads.
  virtual Seeds seeds() { return {}; }
  // Does the work that neither the running system nor a boot would notice, such as unpacking.
  virtual void prepare() {}
  // Installs the new version, short of making it bootable. The components start in the order of their stages.
  virtual void start() = 0;
  // Puts in place what other components read when they are launched. Every component has started by now.
  virtual void place() {}
  // Switches to the new version, or has the next boot do so.
  virtual void launch() {}
  // Throws unless the new version works. It is called before the health checks, and again after them.
  virtual void verify() {}

  // After the commit, these two are called, in the reverse of the starting order.
  // Tells whatever boots next that the trial is over. No component has been applied yet.
  virtual void announce_commit() {}
  // Makes the new version permanent. `installed_release` is still the old one.
  virtual void apply() {}
  // After a failure, this is called in their place, if `start` was called. It brings back the old version.
  // `start` may have done only a part of its work, or none.
  virtual void revert() = 0;

  // Removes what none of the `kept` releases needs, once the system runs the version that stays. The first of
  // them is the installed one. It is called after a commit and after a failure, even if nothing had started,
  // and when an earlier release expires.
  virtual void finish(const std::vector<Release>& /*kept*/) {}
  // Adds what has to outlast the committed transaction to the journal, whose installed release is the new
  // one.
  virtual void record_commit(Journal& /*journal*/) const {}

  // Replaces what is damaged among the unpacked files of the installed version. `payloads` are in the store.
  virtual void repair() {}
  // Returns whether `launch` may interrupt the machine's work, although the engine asks for no reboot.
  virtual bool reboots_itself() const { return false; }

  // Only a component that can take a payload without a copy in the store overrides these three.
  // Has it do so, if it can. `is_needed` says that the store is short of room.
  virtual void bypass_store(bool /*is_needed*/) {}
  // Returns the payload that `receive` has yet to take, or null. It is not among `payloads`.
  virtual const Payload* awaited_payload() const { return nullptr; }
  // Takes the unpacked contents that `deliver` sends, and returns what that returns. Nothing that runs or
  // boots may depend on them before `start`.
  virtual Expected<> receive(const std::function<Expected<>(const Sink&)>& /*deliver*/) { return Done{}; }

  // Only a component that needs a reboot overrides the methods below.
  // Returns whether the running system has the new version.
  virtual bool is_live() { return true; }
  // While it is not live: returns the cause if a boot has tried it and failed, and nothing if a reboot may
  // yet help.
  virtual std::optional<BootFailure> boot_failure() { return std::nullopt; }
  // After a boot failure: returns true if the cause may have been a power cut, and a try is left and set up.
  virtual bool try_again() { return false; }
  // Returns whether the loader counts the component's tries, so that the health unit judges each of them.
  virtual bool is_counted_by_loader() const { return false; }
  // For the `Boot` stage: returns the entry's id or the partition's UUID that the loader will report.
  virtual std::string boot_target() { return ""; }

 protected:
  Store& store() const { return context_.store; }
  const Transaction& transaction() const { return context_.transaction; }
  const Journal& journal() const { return context_.journal; }
  const Release& installed_release() const { return context_.journal.installed(); }
  Component* kernel() const { return context_.kernel; }
  bool is_committed() const { return transaction().phase == Phase::Finalizing; }
  // For `record_commit`: returns the fields of this component in the release that is now the installed one.
  Json& installed_fields_in(Journal& journal) const {
    return std::ranges::find(journal.kept.front().components, spec().name, &ComponentSpec::name)->fields;
  }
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
