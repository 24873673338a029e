#include "userspace/programs/cli/this_host.hpp"

#include "userspace/linux/real_root.hpp"
#include "userspace/trial/trial.hpp"

namespace tally {

ThisHost::ThisHost(const Options& options, const Path& state_directory)
    : options_(options),
      variables_(options.variables()),
      systemd_(options.root ? SystemdBus::Target::None : SystemdBus::Target::ThisMachine),
      expectations_({systemd_, probe_, clock_, options.in_root("/")}, state_directory,
                    [] { return Timestamp::now().boot_id; }),
      host_{[&options] { return options.partitions(); }, variables_, HistoryFile(state_directory), systemd_,
            clock_} {
  std::error_code error;
  host_.has_root_fallback = exists(options.in_root(kRootFallbackMark), error);
  if (options.root) return;
  host_.expectations = &expectations_;
  host_.notify = [&options](const Event& event) {
    deliver(event, Timestamp::now(), options.config_directory(),
            is_running_system(options) ? "/usr/sbin/sendmail" : "");
  };
}

HealthSettings ThisHost::read_settings() const {
  return read_health_settings(options_.config_directory(), options_.in_root("/"));
}

bool is_running_system(const Options& options) {
  return !options.root && !options.esp_path && !options.efivars_path && is_booted_machine();
}

}  // namespace tally
