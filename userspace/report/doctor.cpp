#include "userspace/report/doctor.hpp"

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/entry_faults.hpp"
#include "userspace/esp/entries/forecast.hpp"

namespace tally {
namespace {

constexpr uintmax_t kLowSpaceBytes = uintmax_t{256} * 1024;

class Doctor {
 public:
  Doctor(BootPartitions& partitions, Variables& variables)
      : partitions_(partitions),
        variables_(variables),
        catalog_(read_full_catalog(partitions.volumes(), variables)) {}

  std::vector<Diagnosis> examine(const HealthSettings& health, Initramfs initramfs) {
    examine_report();
    examine_entries();
    examine_fallback();
    examine_resets(initramfs);
    examine_access();
    for (const Partition partition : partitions_.volumes().partitions())
      examine_partition(partitions_[partition]);
    for (const std::string& fault : health.faults) problem(fault, "");
    if (health.on_failure == OnFailure::Stay) {
      advise("a trial that fails its checks stays up",
             R"(set on_failure = "reboot" to fall back unattended)");
    }
    return std::move(found_);
  }

 private:
  void problem(std::string finding, std::string fix) {
    found_.push_back({Severity::Problem, std::move(finding), std::move(fix)});
  }
  void advise(std::string finding, std::string fix) {
    found_.push_back({Severity::Advice, std::move(finding), std::move(fix)});
  }

  std::string conf_path() { return partitions_[Partition::Esp].resolve(kTallybootConfPath); }

  void examine_report() {
    const Report report = read_report(variables_).value_or(Report());
    for (const std::string& warning : report.warnings) {
      advise("the loader warned: " + warning, "see docs/recovery.md");
    }
  }

  void examine_entries() {
    for (std::string& text : describe_problems(catalog_, partitions_)) advise(std::move(text), "");
    for (const RejectedEntry& entry : catalog_.rejected)
      problem(partitions_.path_of(entry.file) + ": " + entry.cause, "");
    std::set<std::string> ids;
    for (const Entry& entry : catalog_.entries) {
      if (const Status present = check_files(entry, partitions_[entry.file.partition]); !present) {
        problem(partitions_.path_of(entry.file) + ": " + present.cause(),
                "restore the file, or remove the entry");
      }
      if ((!entry.devicetree.empty() || !entry.overlays.empty()) && secure_boot_is_on(variables_)) {
        advise(partitions_.path_of(entry.file) + ": Secure Boot keeps its devicetree from being loaded",
               "put it into a unified image");
      }
      // A trial beside the good entry that it will replace is no accident.
      if (!ids.insert(lower_case(entry.id) + (entry.file.name.counter ? "+" : "")).second) {
        advise(partitions_.path_of(entry.file) + " has the same id as another entry",
               "remove the one that you do not want");
      }
    }
  }

  void examine_fallback() {
    const BootForecast forecast =
        forecast_boot(catalog_, partitions_.volumes(), read_boot_preferences(catalog_.config, variables_));
    for (const BootPreference& preference : forecast.unmatched) {
      advise(describe_unmatched(preference), "give an id from 'tallyctl list'");
    }
    // An entry that the order alone would try next is what a package has just installed.
    const Entry* newest = first_to_boot(catalog_, partitions_.volumes(), {});
    if (newest != nullptr && newest->state() == EntryState::OnTrial) {
      if (auto holdback = explain_precedence(*newest, catalog_, partitions_.volumes(), variables_))
        advise(std::move(*holdback), "clear that choice, or make it a glob that matches both");
    }
    const auto is_good = [](const BootForecast::Step& step) {
      return step.entry->state() == EntryState::Good;
    };
    if (forecast.steps.empty()) {
      problem("no entry can boot", "run 'tallyctl install', or add one to /loader/entries on the ESP");
    } else if (std::none_of(forecast.steps.begin(), forecast.steps.end(), is_good)) {
      problem("there is no good entry to fall back to",
              "keep a version that works, with 'tallyctl mark ID good'");
    }
  }

  void examine_resets(Initramfs initramfs) {
    const Volumes volumes = partitions_.volumes();
    std::string lacking;
    for (const Entry& entry : catalog_.entries) {
      if (!entry.is_kernel() || entry.only_on_request()) continue;
      const std::string missing =
          missing_trial_options(entry, catalog_.config, volumes, variables_, initramfs);
      if (missing.empty()) continue;
      if (ignores_trial_options(entry, volumes, variables_)) {
        problem(partitions_.path_of(entry.file) +
                    ": under Secure Boot it ignores trial-options, so a panic would wait for ever",
                "build " + missing + " into the image's command line");
      } else if (missing.size() > lacking.size()) {
        lacking = missing;
      }
    }
    if (!lacking.empty()) {
      std::string wanted = catalog_.config.trial_options;
      append_words(wanted, lacking);
      problem("a kernel that panics on trial would wait for ever",
              "add 'trial-options " + wanted + "' to " + conf_path());
    }
    if (catalog_.config.watchdog_seconds == 0U) {
      advise("the watchdog is off, so a kernel that hangs on trial would stay hung",
             "remove the line 'watchdog' from " + conf_path());
    } else if (!catalog_.config.watchdog_seconds &&
               !WatchdogDefaults::read(partitions_[Partition::Esp]).device) {
      advise("no watchdog is armed, so a kernel that hangs on trial would stay hung",
             "to ask for one, add 'watchdog 120' to " + conf_path());
    }
  }

  void examine_access() {
    using std::filesystem::perms;
    const Path& esp = partitions_[Partition::Esp].root();
    if ((std::filesystem::status(esp).permissions() & perms::others_read) == perms::none) return;
    advise("any user can read " + esp.string() + ", and so hold its lock and stall a blessing or a rollback",
           "mount it with umask=0077");
  }

  void examine_partition(DirectoryVolume& volume) {
    const auto note = pending_rename(volume);
    if (const Damage damage = note ? assess_damage(volume, *note) : Damage::None; damage != Damage::None) {
      problem(describe(damage, *note), "reboot; the loader repairs it from its copy");
    }
    const auto items = volume.list(kEntriesDirectory);
    for (const DirectoryItem& item : items ? *items : std::vector<DirectoryItem>()) {
      const bool short_name_only = contains(item.name, "~") && ends_with_any_case(item.name, ".con");
      if (!short_name_only && !item.name.ends_with(kTornSuffix)) continue;
      advise((volume.resolve(kEntriesDirectory) / item.name).string() + " is left from an interrupted rename",
             "run fsck.vfat first, since it may share space with an entry; then delete it");
    }
    std::error_code error;
    if (std::filesystem::space(volume.root(), error).available < kLowSpaceBytes && !error) {
      problem(volume.root().string() + " is full", "remove an old kernel");
    }
  }

  BootPartitions& partitions_;
  Variables& variables_;
  Catalog catalog_;
  std::vector<Diagnosis> found_;
};

}  // namespace

std::vector<Diagnosis> diagnose(BootPartitions& partitions, Variables& variables,
                                const HealthSettings& health, Initramfs initramfs) {
  return Doctor(partitions, variables).examine(health, initramfs);
}

std::vector<Diagnosis> diagnose_units() {
  std::vector<Diagnosis> found;
  const auto has_generator = [](const char* prefix) {
    return std::filesystem::exists(Path(prefix) / "systemd/system-generators/tallyboot-generator");
  };
  if (!has_generator("/usr/lib") && !has_generator("/usr/local/lib")) {
    found.push_back({Severity::Problem, "the systemd units are not installed, so no trial is judged",
                     "run 'make install'"});
  }
  if (std::filesystem::exists("/dev/tpmrm0")) {
    found.push_back(
        {Severity::Advice, "a trial's options differ from a good boot's, and the TPM measures them",
         "seal nothing to PCR 9 or 12, or move trial-options into the entries and ask for no watchdog"});
  }
  return found;
}

std::vector<Diagnosis> diagnose_state(const Path& directory) {
  std::error_code ignored;
  Path existing = std::filesystem::absolute(directory);
  while (!std::filesystem::exists(existing, ignored) && existing.has_relative_path())
    existing = existing.parent_path();
  const auto problem = [&](std::string_view fault, const char* fix) {
    return std::vector<Diagnosis>{
        {Severity::Problem,
         format_text("the state directory {} {}, so no verdict or update can be stored", directory.native(),
                     fault),
         fix}};
  };
  if (!std::filesystem::is_directory(existing, ignored))
    return problem("is no directory", "move the file that is in its way");
  struct statvfs volume {};
  if (::statvfs(existing.c_str(), &volume) != 0) return {};
  // The permissions say something only to whoever runs the units, or owns the directory.
  struct stat facts {};
  const bool is_ours =
      ::geteuid() == 0 || (::stat(existing.c_str(), &facts) == 0 && facts.st_uid == ::geteuid());
  if ((volume.f_flag & ST_RDONLY) != 0 || (is_ours && ::eaccess(existing.c_str(), W_OK) != 0))
    return problem("is read-only", "make it writable, or set state_dir in update.toml");
  if (volume.f_blocks > 0 && volume.f_bfree * volume.f_frsize < kLowSpaceBytes)
    return problem("is full", "make room there");
  return {};
}

std::vector<std::string> describe_problems(Catalog& catalog, BootPartitions& partitions) {
  std::vector<std::string> texts;
  for (const Partition partition : partitions.volumes().partitions()) {
    for (Problem problem : catalog.problems(partition)) {
      problem.path = partitions[partition].resolve(problem.path);
      texts.push_back(problem.text());
    }
  }
  return texts;
}

}  // namespace tally
