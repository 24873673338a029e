// What only some kinds of component do. A component takes a role by deriving from it too.
#pragma once

#include "userspace/update/kinds/component.hpp"

namespace tally::update {

struct BootFailure {
  std::string cause;
  // These are the health checks that the boot has failed, if it got that far.
  FailedChecks checks = {};
};

// Its new version comes with a reboot. A kind that ever has a `reboot_need` takes this role.
class Bootable {
 public:
  virtual ~Bootable() = default;
  // Returns whether the running system has the new version.
  virtual bool is_live() = 0;
  // While it is not live: returns the cause if a boot has tried it and failed, and nothing if a reboot may
  // yet help.
  virtual std::optional<BootFailure> boot_failure() { return std::nullopt; }
  // After a boot failure: returns true if the cause may have been a power cut, and a try is left and set up.
  virtual bool try_again() { return false; }
  // Returns whether the loader counts the component's tries, so that the health unit judges each of them.
  virtual bool is_counted_by_loader() const { return false; }
  // For the `Boot` stage: returns the entry's id or the partition's UUID that the loader will report.
  virtual std::string boot_target() { return ""; }
  // Tells whatever boots next that the trial is over. No component has been applied yet.
  virtual void announce_commit() {}
};

// The device may hold its payloads already, or parts of them.
class Seeded {
 public:
  virtual ~Seeded() = default;
  // Returns the payloads that must be in the store before `prepare`.
  virtual std::vector<Payload> payloads() const = 0;
  virtual Seeds seeds() = 0;
};

// It can take a payload without a copy in the store.
class Streamed {
 public:
  enum class Room { Enough, Short };
  virtual ~Streamed() = default;
  // Has it do so, if it can and has a reason to.
  virtual void bypass_store(Room in_store) = 0;
  // Returns the payload that `receive` has yet to take, or null. It is not among `payloads`.
  virtual const Payload* awaited_payload() const = 0;
  // Takes the unpacked contents that `deliver` sends, and returns what that returns. Nothing that runs or
  // boots may depend on them before `start`.
  virtual Expected<> receive(const std::function<Expected<>(const Sink&)>& deliver) = 0;
};

// Other components read its files when they are launched.
class Prerequisite {
 public:
  virtual ~Prerequisite() = default;
  // Puts them in place. Every component has started by now, and none is launched.
  virtual void place() = 0;
};

// Something of its transaction has to outlast that.
class Recorded {
 public:
  virtual ~Recorded() = default;
  // `fields` are the component's own in the journal, whose installed release is the new one.
  virtual void record_commit(Json& fields, Journal& journal) const = 0;
};

// It keeps its files unpacked, where they can be damaged.
class Repairable {
 public:
  virtual ~Repairable() = default;
  // Replaces what is damaged of the installed version. Its payloads are in the store.
  virtual void repair() = 0;
};

// These answer for any component, with or without the role.
std::vector<Payload> payloads_of(Component& component);
Seeds seeds_of(Component& component);
const Payload* awaited_payload_of(Component& component);
// Returns null unless the component's change needs a reboot.
Bootable* awaiting_reboot(Component& component);
// Returns whether the running system has the new version of every component that needs a reboot.
bool are_all_live(const Components& components);

}  // namespace tally::update
