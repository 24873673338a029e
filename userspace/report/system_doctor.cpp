// Puts the diagnoses of a whole system together.
#include "userspace/host/this_host.hpp"
#include "userspace/linux/sysfs_inventory.hpp"
#include "userspace/packages/layout.hpp"
#include "userspace/packages/setup.hpp"
#include "userspace/report/doctor.hpp"
#include "userspace/setup/mirrors.hpp"

namespace tally {
namespace {

std::vector<Diagnosis> diagnose_mirrors(const Target& target) {
  std::vector<Diagnosis> found;
  for (const MirrorState& state : read_mirror_states(target)) {
    if (state.kind == MirrorState::Kind::Missing) {
      found.push_back({Severity::Problem, "the mirrored ESP " + state.uuid + " is missing",
                       "run 'tallyctl mirror remove " + state.uuid + "', and add the new disk's ESP"});
    } else if (state.kind == MirrorState::Kind::Behind) {
      found.push_back({Severity::Problem, "the mirrored ESP " + state.device->string() + " is out of date",
                       "run 'tallyctl mirror sync'"});
    }
  }
  return found;
}

// Says what an upgrade could break for good on a system that dpkg manages.
std::vector<Diagnosis> diagnose_snapshots(const Target& target) {
  const Path root = target.root.value_or("/");
  const bool is_on_btrfs = snapshot::is_on_btrfs(root);
  if (snapshot::are_snapshots_enabled(target)) {
    try {
      snapshot::Settings::read(target.config_directory());
      if (!is_on_btrfs) throw Error("the root is not on Btrfs; run 'tallyctl snapshot disable'");
      snapshot::check_layout(root);
      return {};
    } catch (const Error& error) {
      return {
          {Severity::Problem, format_text("apt stops, since it can take no snapshot: {}", error.what()), ""}};
    }
  }
  if (!snapshot::is_managed_by_dpkg(target)) return {};
  constexpr const char* kConsequence =
      "only kernels are covered: an upgrade that breaks another package is not undone";
  if (is_on_btrfs)
    return {{Severity::Advice, format_text("snapshots are off, so {}", kConsequence),
             "run 'tallyctl snapshot enable'"}};
  return {{Severity::Advice, format_text("the root is not on Btrfs, so {}", kConsequence), ""}};
}

}  // namespace

std::vector<Diagnosis> diagnose_system(const Target& target) {
  BootPartitions partitions = target.partitions();
  SystemVariables variables = target.variables();
  auto firmware = target.boot_options(partitions, variables);
  std::vector<Diagnosis> found =
      diagnose_loader(partitions, variables, firmware ? &*firmware : nullptr, Timestamp::now().boot_id);
  const auto add = [&](const std::vector<Diagnosis>& more) {
    found.insert(found.end(), more.begin(), more.end());
  };
  // An ESP that was named may belong to an image, and this machine's programs say nothing about that.
  const bool is_known_system = target.root || !target.esp_path;
  const HealthSettings health = read_health_settings(target.config_directory());
  add(diagnose(partitions, variables, health,
               is_known_system ? KernelSettings(target.in_root("/")).initramfs() : Initramfs::Other));
  if (is_known_system && !target.root) {
    add(diagnose_units());
    SystemdBus systemd;
    add(diagnose_checks(health, systemd));
    SysfsInventory inventory("/sys");
    add(diagnose_watchdog(partitions, variables, {inventory, systemd, "/"}));
    add(diagnose_expectations(health, ThisHost(target).expectations()));
    add(diagnose_mirrors(target));
  }
  if (is_known_system || target.state_path) add(diagnose_state(target.state_directory()));
  if (is_known_system) add(diagnose_snapshots(target));
  return found;
}

}  // namespace tally
