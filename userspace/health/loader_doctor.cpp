// What would keep the firmware from starting tallyboot.
#include "userspace/boot/boot_chain.hpp"
#include "userspace/boot/loader_trial.hpp"
#include "userspace/health/doctor.hpp"

namespace tally {
namespace {

Diagnosis diagnose_trial(const LoaderTrial& trial, bool is_protected) {
  const Severity while_waiting = is_protected ? Severity::Advice : Severity::Problem;
  switch (trial.phase) {
    case LoaderTrial::Phase::AwaitsKey:
      return {while_waiting, trial.describe(),
              "reboot and enrol it; 'tallyctl install' gives a new password"};
    case LoaderTrial::Phase::Waiting: return {while_waiting, trial.describe(), "run 'tallyctl install'"};
    case LoaderTrial::Phase::Failed:
      return {Severity::Problem, trial.describe(), "'tallyctl install' tries it again"};
    case LoaderTrial::Phase::Armed:
    case LoaderTrial::Phase::Passed: break;
  }
  return {Severity::Advice, trial.describe(), ""};
}

}  // namespace

std::vector<Diagnosis> diagnose_loader(BootPartitions& partitions, Variables& variables, BootOptions* options,
                                       const std::string& boot_id) {
  if (!is_installed(partitions))
    return {{Severity::Problem, "tallyboot is not installed on the ESP", "run 'tallyctl install'"}};
  DirectoryVolume& esp = partitions[Partition::Esp];
  BootChain chain(esp, variables, options);
  std::vector<Diagnosis> found;
  const auto problem = [&](std::string finding, std::string fix) {
    found.push_back({Severity::Problem, std::move(finding), std::move(fix)});
  };
  if (auto trial = LoaderTrial::read(esp)) {
    trial->reconcile(variables, boot_id);
    found.push_back(diagnose_trial(*trial, chain.has_taken_over()));
    if (!chain.has_taken_over()) return found;
  }

  const Path loader = esp.resolve(kLoaderPath);
  const auto running = variables.get_text(var::kInfo);
  const auto ahead = chain.loaders_ahead();
  if (const auto refusal = chain.find_refusal(read_program(loader).value_or(""), loader.native())) {
    problem("Secure Boot is on, and " + refusal->cause, "run 'tallyctl install'");
  } else if (!ahead.empty() && (options->find(kOptionName) || !is_tallyboot(running))) {
    problem(ahead.front().name + " comes before tallyboot in the firmware's BootOrder",
            "run 'tallyctl install'");
  } else if (running && !is_tallyboot(running)) {
    problem("this boot was started by " + *running,
            "reboot; if this stays, put tallyboot first in the firmware's boot order");
  }
  return found;
}

}  // namespace tally
