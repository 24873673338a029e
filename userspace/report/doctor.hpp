// What would keep this machine from recovering.
#pragma once

#include <string>
#include <vector>

#include "shared/catalog.hpp"
#include "shared/watchdog/board.hpp"
#include "userspace/esp/entries/kernel_options.hpp"
#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/esp/partition/partitions.hpp"
#include "userspace/host/target.hpp"
#include "userspace/linux/service_manager.hpp"
#include "userspace/trial/default_watchdog.hpp"
#include "userspace/trial/expectations/expectations.hpp"
#include "userspace/trial/settings.hpp"

namespace tally {

enum class Severity {
  Problem,  // a failed update could strand the machine, or a good one be refused
  Advice,
};

struct Diagnosis {
  Severity severity;
  std::string finding;
  std::string fix;  // empty where the finding names its own
};

// Runs those of the functions below that apply to the target.
std::vector<Diagnosis> diagnose_system(const Target& target);

// `options` is null where the firmware's boot options are not this ESP's.
std::vector<Diagnosis> diagnose_loader(BootPartitions& partitions, Variables& variables, BootOptions* options,
                                       const std::string& boot_id);
std::vector<Diagnosis> diagnose(BootPartitions& partitions, Variables& variables,
                                const HealthSettings& health, Initramfs initramfs);
// Names the watchdog that the loader would arm on this machine, and says how its test went.
std::vector<Diagnosis> diagnose_watchdog(BootPartitions& partitions, Variables& variables,
                                         const WatchdogSurvey& machine);
// Checks the units of the running system.
std::vector<Diagnosis> diagnose_units();
// Finds the checks that no boot can pass, such as a misspelt unit. It runs none of them.
std::vector<Diagnosis> diagnose_checks(const HealthSettings& health, ServiceManager& systemd);
// Names what worked before the last change, and does not now.
std::vector<Diagnosis> diagnose_expectations(const HealthSettings& health, const Expectations& expectations);
// Checks that verdicts and updates can be stored there.
std::vector<Diagnosis> diagnose_state(const Path& directory);

// Returns every fault in the catalog's files that leaves its entry usable, with the file's path on this
// machine.
std::vector<std::string> describe_problems(Catalog& catalog, BootPartitions& partitions);

}  // namespace tally
