// What would keep the firmware from starting tallyboot.
#include "shared/bytes.hpp"
#include "userspace/esp/loader/boot_chain.hpp"
#include "userspace/esp/loader/loader_trial.hpp"
#include "userspace/esp/secure_boot/signature_list.hpp"
#include "userspace/report/doctor.hpp"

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

// The firmware as it would be after enrolling a db.
class AfterEnrolment final : public Variables {
 public:
  explicit AfterEnrolment(std::string update) : update_(std::move(update)) {}

  Result<std::string> get(const Variable& variable) override {
    // A time and a signature, which starts with its length, come before the value.
    constexpr size_t kTimeBytes = 16;
    if (variable.name == var::kSecureBoot.name) return std::string("\1");
    if (variable.name != var::kAllowed.name) return Failure{"not found", Failure::Kind::NotFound};
    return update_.substr(std::min(update_.size(), kTimeBytes + read_number<uint32_t>(update_, kTimeBytes)));
  }

 private:
  Status store(const Variable& /*variable*/, std::string_view /*bytes*/) override {
    return Failure{"read-only"};
  }

  std::string update_;
};

void diagnose_key_sets(DirectoryVolume& esp, std::vector<Diagnosis>& found) {
  const Path first = esp.resolve(esp.exists(kShimPath) ? kShimPath : kLoaderPath);
  for (const Path& set : list_directory(esp.resolve(kKeysDirectory))) {
    if (!std::filesystem::is_directory(set)) continue;
    AfterEnrolment firmware(read_program(set / "db.auth").value_or(""));
    if (const auto refusal =
            find_refusal(read_program(first).value_or(""), BootRole::DirectLoader, firmware)) {
      found.push_back({Severity::Problem,
                       format_text("with the keys in {} enrolled, nothing would start: {} {}", set.native(),
                                   first.native(), refusal->cause),
                       "sign it with a key in that db.auth, or remove the directory"});
    }
  }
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
  if (variables.are_in_files()) {
    found.push_back(
        {Severity::Advice,
         "Linux cannot write this firmware's variables, so tallyboot keeps its own on the ESP. No boot "
         "option stands behind the loader, only tallyctl can choose an entry, and A/B partitions need a "
         "controller",
         "see docs/boards.md"});
  }
  if (is_in_setup_mode(variables)) diagnose_key_sets(esp, found);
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
