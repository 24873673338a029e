#pragma once

#include "userspace/update/device.hpp"
#include "userspace/update/journal.hpp"
#include "userspace/update/store.hpp"

namespace tally::update {

// One component's part in a transaction.
struct Job {
  Device& device;
  Store& store;
  const Journal& journal;
  const Transaction& transaction;
  const Spec& spec;
  Change& change;
  // Makes `change` durable.
  std::function<void()> save;
};

// Bytes that will be written below a path. Negative ones will be freed first.
using Needs = std::vector<std::pair<Path, int64_t>>;

enum class RebootNeed { None, Userspace, Full };

// Every step is safe to repeat, and what it did is durable when it returns.
class Component {
 public:
  explicit Component(Job job) : job_(std::move(job)), files_(job_.device.files) {}
  virtual ~Component() = default;

  const Spec& spec() const { return job_.spec; }
  Change& change() const { return job_.change; }

  // Throws if it does not fit this device. Changes nothing.
  virtual Needs check() = 0;
  // Those that the store must hold.
  virtual std::vector<Payload> payloads() const { return job_.spec.files; }
  // Does what no running or booting system would notice.
  virtual void prepare() = 0;
  // Installs it, short of making it bootable.
  virtual void start() = 0;
  // Switches to it, or has the next boot do so. Every component has started by now.
  virtual void launch() = 0;
  // Throws unless the new version works. It is called before the health checks and after them.
  virtual void verify() {}
  // After the commit, and before any component is applied: tells whatever boots next that the trial is over.
  virtual void announce_commit() {}
  // Makes it permanent.
  virtual void apply() = 0;
  // It may have started only in part.
  virtual void revert() = 0;
  // Tidies up, once the system runs the version that stays. These releases will be kept.
  virtual void finish(const std::vector<Release>& kept) = 0;

  virtual RebootNeed reboot_need() const = 0;
  // For those that need a reboot: whether this system runs the new version.
  virtual bool is_live() = 0;
  // When it is not live: why, if it has had its chance.
  virtual std::optional<std::string> failure() { return std::nullopt; }

 protected:
  bool is_committed() const { return job_.transaction.phase == Phase::Finalizing; }
  bool has_rebooted() const { return job_.device.moment().boot_id != job_.transaction.launch_boot; }
  // Whether the machine has booted since all was launched.
  bool has_had_its_boot() const { return job_.device.moment().boot_id != job_.transaction.waiting_boot; }
  std::string label(std::string_view work) const { return concat({work, " ", spec().name}); }
  int64_t unpacked_bytes() const;

  Job job_;
  FileSystem& files_;
};

using Components = std::vector<std::unique_ptr<Component>>;

std::unique_ptr<Component> make_entry(Job job);
std::unique_ptr<Component> make_module(Job job);
std::unique_ptr<Component> make_partition(Job job);
std::unique_ptr<Component> make_rootfs(Job job);
std::unique_ptr<Component> make_service(Job job);

// In starting order. They refer to the arguments.
Components make_components(Device& device, Store& store, const Journal& journal, Transaction& transaction,
                           const std::function<void()>& save);

// From the journal alone.
bool needs_reboot(const Transaction& transaction);
// Whether this system runs all that needed a reboot.
bool have_arrived(const Components& components);

}  // namespace tally::update
