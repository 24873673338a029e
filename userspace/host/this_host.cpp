#include "userspace/host/this_host.hpp"

#include "userspace/linux/real_root.hpp"
#include "userspace/trial/trial.hpp"

namespace tally {

ThisHost::ThisHost(const Target& target, const Path& state_directory)
    : target_(target),
      variables_(target.variables()),
      systemd_(target.root ? SystemdBus::Target::None : SystemdBus::Target::ThisMachine),
      expectations_({systemd_, probe_, clock_, target.in_root("/")}, state_directory,
                    [] { return Timestamp::now().boot_id; }),
      host_{[&target] { return target.partitions(); }, variables_, HistoryFile(state_directory), systemd_,
            clock_} {
  std::error_code error;
  host_.has_root_fallback = exists(target.in_root(kRootFallbackMark), error);
  if (target.root) return;
  host_.expectations = &expectations_;
  host_.notify = [&target](const Event& event) {
    deliver(event, Timestamp::now(), target.config_directory(),
            is_running_system(target) ? "/usr/sbin/sendmail" : "");
  };
}

HealthSettings ThisHost::read_settings() const {
  return read_health_settings(target_.config_directory(), target_.in_root("/"));
}

void record_expectations(const Target& target) {
  if (!target.dry_run && is_running_system(target)) ThisHost(target).expectations().begin_change();
}

bool is_running_system(const Target& target) {
  return !target.root && !target.esp_path && !target.efivars_path && is_booted_machine();
}

}  // namespace tally
