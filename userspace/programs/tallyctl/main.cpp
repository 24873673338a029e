#include "userspace/esp/loader/disk_image.hpp"
#include "userspace/linux/mounts.hpp"
#include "userspace/packages/hooks/hooks.hpp"
#include "userspace/programs/cli/program.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"

namespace tally {
namespace {

constexpr const char* kReports = "Reports";
constexpr const char* kEntryVerbs = "Entries and the next boot";
constexpr const char* kFiles = "Files on the boot partitions (these take --dry-run)";
constexpr const char* kPackages = "Package upgrades";
constexpr const char* kDisks = "Mirrored disks";

class CommandLine {
 public:
  CommandLine() {
    add_common_options(app_, options_);
    add_options();
    add_reports();
    add_state_verbs();
    add_file_verbs();
    add_mirror_verbs();
    add_snapshot_verbs();
    verb(kHidden, "watchdog-drivers", "", print_watchdog_drivers);
    // They reboot the machine, and only the units should run them.
    verb(kHidden, "unit-trial", "", [this] { result_ = run_trial_unit(options_); });
    verb(kHidden, "unit-record", "", [this] { result_ = run_record_unit(options_); });
    verb(kHidden, "unit-watchdog", "", [this] { result_ = run_watchdog_unit(options_); });
    verb(kHidden, "unit-retrial", "", [this] { run_retrial_unit(options_); });
    verb(kHidden, "unit-sleep", "", [this] { run_sleep_unit(options_); });
    verb(kHidden, "unit-snapshot", "", [this] { run_snapshot_unit(options_); });
    verb(kHidden, "before-dpkg", "", [this] {
      snapshot::run_before_dpkg(options_, lone_dpkg_);
    }).add_option("--alone", lone_dpkg_);
    verb(kHidden, "after-dpkg", "", [this] {
      snapshot::run_after_dpkg(options_, lone_dpkg_);
    }).add_option("--alone", lone_dpkg_);
    verb(kHidden, "unit-hibernate", "", [this] {
      run_hibernate_unit(options_, !stopping_);
    }).add_flag("--stop", stopping_);
    verb(kHidden, "unit-loader", "", [this] {
      writes_files_ = true;
      run_loader_unit(options_, !stopping_);
    }).add_flag("--stop", stopping_);
  }

  int run(int count, char** words) {
    return run_program(app_, options_, count, words, [this] { return act(); });
  }

 private:
  Exit act() {
    try {
      if (print_esp_ || print_boot_) {
        show_partition_path(options_, print_esp_ ? Partition::Esp : Partition::Xbootldr);
      } else {
        disk_image_ ? act_on_image() : action_();
      }
    } catch (const NoEsp& error) {
      if (!options_.graceful || !writes_files_) throw;
      if (!options_.quiet) print_error(app_.get_name(), error.what());
    }
    return result_;
  }

  // Nothing of this machine's variables, keys or history has to do with the image.
  void act_on_image() {
    const DiskImage image(*disk_image_);
    options_.esp_path = image.directory_of(Partition::Esp);
    options_.boot_path = image.directory_of(Partition::Xbootldr);
    options_.no_variables = true;
    options_.efivars_path = image.nowhere() / "efivars";
    if (!options_.config_path) options_.config_path = image.nowhere();
    if (!options_.state_path) options_.state_path = image.nowhere();
    action_();
    image.write_back();
  }

  void add_options() {
    app_.add_flag("-p,--print-esp-path", print_esp_, "Only print the ESP's path");
    app_.add_flag("-x,--print-boot-path", print_boot_,
                  "Only print the path of the partition for new entries");
    app_.add_flag("-n,--dry-run", options_.dry_run, "Only say which files would change");
    add_path(app_, "--image", disk_image_, "Work on the boot partitions of this disk image")
        ->type_name("FILE")
        ->excludes("--root", "--esp-path", "--boot-path", "--efivars-path", "-p", "-x");
    app_.add_flag("-q,--quiet", options_.quiet, "Do not list what was changed");
    app_.add_flag("--graceful", options_.graceful,
                  "Succeed without an ESP, or where variables cannot be written");
    app_.add_flag("--no-variables", options_.no_variables, "Leave the EFI variables alone");
    const auto set_variables = [this](const std::string& word) { options_.no_variables = word == "no"; };
    app_.add_option_function<std::string>("--variables", set_variables)
        ->check(CLI::IsMember({"yes", "no", "auto"}))
        ->group(kHidden);
    app_.add_flag("--no-pager")->group(kHidden);
  }

  CLI::App& verb(std::string_view group, const std::string& name, const std::string& help,
                 const std::function<void()>& action) {
    return *app_.add_subcommand(name, help)->group(std::string(group))->callback([=, this] {
      writes_files_ = group == kFiles;
      if (options_.dry_run && !writes_files_ && group != kReports) throw UsageError(name + " has no dry run");
      action_ = action;
    });
  }

  void add_reports() {
    CLI::App& status = verb(kReports, "status", "Show this boot, the next one, and what has failed", [this] {
      if (login_message_) return show_login_message(options_);
      metrics_ ? show_metrics(options_) : show_status(options_);
    });
    status.add_flag("--motd", login_message_, "Print only what the next login has to know")
        ->excludes(status.add_flag("--prometheus", metrics_, "Print metrics for Prometheus"));
    verb(kReports, "list", "List the entries, best first", [this] { show_list(options_); });
    verb(kReports, "explain", "Show the next boot's plan, with reasons", [this] { show_plan(options_); });
    verb(kReports, "history", "Show past trials", [this] { show_history(options_); });
    verb(kReports, "doctor", "Find what would keep this machine from recovering",
         [this] { result_ = show_diagnoses(options_); });
    CLI::App& health = verb(kReports, "health", "Run the health checks", [this] {
      if (expected_) return show_expectations(options_);
      result_ = show_health(options_, once_, all_checks_ ? CheckScope::All : CheckScope::UntilFailure);
    });
    health.add_flag("--once", once_, "Look once, without retries or the stability window");
    health.add_flag("--all", all_checks_, "Look once, and run every check even after one has failed");
    health.add_flag("--expected", expected_, "List what works now, and has to work after an update")
        ->excludes("--once", "--all");
    verb(kReports, "is-installed", "Say if tallyboot is on the ESP",
         [this] { result_ = show_installed(options_); });
    verb(kReports, "kernel-identify", "Print uki, addon, pe or unknown", [this] { identify_kernel(image_); })
        .add_option("IMAGE", image_)
        ->required();
  }

  std::optional<EntryState> state() const {
    if (word_.empty() || word_ == "status") return std::nullopt;
    if (word_ == "indeterminate") return EntryState::OnTrial;
    return word_ == "good" ? EntryState::Good : EntryState::Bad;
  }

  void add_state_verbs() {
    verb(kEntryVerbs, "bless", "Show or set the state of the entry on trial",
         [this] { bless_booted(options_, state()); })
        .add_option("STATE", word_)
        ->check(CLI::IsMember({"status", "good", "bad", "indeterminate"}));

    CLI::App& mark = verb(kEntryVerbs, "mark", "Mark any entry good or bad",
                          [this] { mark_entry(options_, id_, *state()); });
    mark.add_option("ID", id_)->required();
    mark.add_option("STATE", word_)->required()->check(CLI::IsMember({"good", "bad"}));

    CLI::App& arm = verb(kEntryVerbs, "arm", "Put an entry on trial",
                         [this] { arm_entry(options_, id_, *parse_decimal(tries_)); });
    arm.add_option("ID", id_)->required();
    // CLI11 would read "010" as octal.
    arm.add_option("--tries", tries_, "How many (default: 3)")
        ->type_name("N")
        ->check([](const std::string& text) {
          const uint32_t tries = parse_decimal(text).value_or(0);
          return tries >= 1 && tries <= kMaxTries ? std::string()
                                                  : "give a number from 1 to " + decimal(kMaxTries);
        });

    verb(kEntryVerbs, "rauc", "Answer as RAUC's custom boot loader backend",
         [this] { serve_rauc(options_, words_); })
        .add_option("WORD", words_)
        ->required();
    add_choice("set-default", "Choose the default entry", var::kEntryDefault);
    add_choice("set-preferred", "Choose an entry that outranks the default", var::kEntryPreferred);
    add_choice("set-oneshot", "Choose the entry for the next boot only", var::kEntryOneShot);
    add_choice("set-sysfail", "Choose the entry for when an update of the firmware has failed",
               var::kEntrySysFail);
    verb(kEntryVerbs, "try-watchdog", "Have the next boot test the hardware watchdog", [this] {
      try_watchdog(options_, !cancels_);
    }).add_flag("--forget", cancels_, "Withdraw that request, or clear its result");
    add_timeout("set-timeout", "Set the menu's timeout", var::kTimeout);
    add_timeout("set-timeout-oneshot", "Set the menu's timeout for the next boot only", var::kTimeoutOneShot);
    verb(kEntryVerbs, "reboot-to-firmware", "Show or set whether the next boot opens the firmware's setup",
         [this] { choose_setup(options_, parse_boolean(word_)); })
        .add_option("BOOL", word_)
        ->check([](const std::string& text) { return parse_boolean(text) ? "" : "give yes or no"; });
  }

  void add_choice(const std::string& name, const std::string& help, const Variable& variable) {
    verb(kEntryVerbs, name, help, [this, variable] { choose_entry(options_, variable, id_); })
        .add_option("ID", id_, "An id, a glob, @current or @saved; \"\" clears the choice")
        ->required();
  }

  void add_timeout(const std::string& name, const std::string& help, const Variable& variable) {
    verb(kEntryVerbs, name, help, [this, variable] { choose_timeout(options_, variable, word_); })
        .add_option("TIME", word_, "Seconds, menu-hidden, menu-force or menu-disabled; \"\" clears it")
        ->required();
  }

  void add_file_verbs() {
    CLI::App& install =
        verb(kFiles, "install", "Install the loader, and give the installed kernels entries", [this] {
          install_loader(options_, loader_,
                         no_snapshots_ ? EnableSnapshots::No : EnableSnapshots::WhereTheyWork);
        });
    install.add_flag("--no-snapshots", no_snapshots_, "Do not turn snapshots on");
    for (CLI::App* app :
         {&install, &verb(kFiles, "update", "Try a newer loader in place of the one on the ESP",
                          [this] { update_loader(options_, loader_); })}) {
      add_path(*app, "--loader", loader_, "The loader to use, such as one that you signed")
          ->type_name("FILE");
    }
    verb(kFiles, "remove", "Give the machine back to the loader that it had", [this] {
      remove_loader(options_, if_bootable_ ? Removal::IfBootable : Removal::Always);
    }).add_flag("--if-bootable", if_bootable_, "Refuse if no other loader would be left");
    verb(kFiles, "random-seed", "Write a fresh random seed", [this] { renew_random_seed(options_); });
    verb(kFiles, "unlink", "Remove an entry, and the files that only it uses",
         [this] { unlink_entry(options_, id_); })
        .add_option("ID", id_)
        ->required();
    verb(kFiles, "cleanup", "Remove this system's files that no entry uses", [this] { clean_up(options_); });

    CLI::App& add = verb(kFiles, "add-kernel", "Copy a kernel, and give it a counted entry", [this] {
      add_kernel(options_, {id_, image_, {words_.begin(), words_.end()}});
    });
    add.add_option("VERSION", id_)->required();
    add.add_option("IMAGE", image_)->required();
    add.add_option("INITRD", words_);
    verb(kFiles, "remove-kernel", "Remove the entries of one kernel version",
         [this] { remove_kernel(options_, id_); })
        .add_option("VERSION", id_)
        ->required();
  }

  // Returns a function that adds a verb below this one.
  auto verb_group(const char* group, const std::string& name, const std::string& help) {
    CLI::App& parent = *app_.add_subcommand(name, help)->group(group)->require_subcommand(1);
    return [this, &parent](const std::string& word, const std::string& its_help,
                           const std::function<void()>& action) -> CLI::App& {
      return *parent.add_subcommand(word, its_help)->group("Verbs")->callback([this, &parent, action] {
        if (options_.dry_run) throw UsageError(parent.get_name() + " has no dry run");
        action_ = action;
      });
    };
  }

  void add_mirror_verbs() {
    const auto add = verb_group(kDisks, "mirror", "Keep the ESPs of mirrored disks in step");
    add("add", "Make another disk's ESP a mirror of this one", [this] { add_mirror(options_, word_); })
        .add_option("DEVICE", word_)
        ->required();
    add("remove", "Stop mirroring to an ESP", [this] { remove_mirror(options_, word_); })
        .add_option("ESP", word_, "Its device, or its UUID")
        ->required();
    add("sync", "Bring the mirrors in step now", [this] {
      sync_mirrors(options_, is_forced_);
    }).add_flag("--force", is_forced_, "Overwrite even a mirror that may be better than the ESP in use");
    add("list", "Show each ESP, and whether it is in step", [this] { list_mirrors(options_); });
  }

  void add_snapshot_verbs() {
    const auto add = verb_group(kPackages, "snapshot", "Undo an upgrade that breaks a root on Btrfs");
    const auto add_number = [this](CLI::App& app) {
      return app.add_option("N", word_, "A number from 'tallyctl snapshot list'")
          ->check(
              [](const std::string& text) { return parse_decimal(text) ? "" : "give a snapshot's number"; });
    };
    add("enable", "Check the layout, and take a snapshot before each run of apt",
        [this] { enable_snapshots(options_); });
    add("disable", "Take no more snapshots, and delete all", [this] { disable_snapshots(options_); });
    add("list", "Show each snapshot, with its state and its cause", [this] { list_snapshots(options_); });
    add_number(add("diff", "Show the packages and the files in /etc that a restore would change", [this] {
      show_snapshot_diff(options_, *parse_decimal(word_));
    }))->required();
    add("create", "Protect a change by hand, or by another package manager", [this] {
      create_snapshot(options_, note_);
    }).add_option("--note", note_, "What the change is");
    CLI::App& restore = add("restore", "Go back to a snapshot at the next boot", [this] {
      if (word_.empty() != cancels_) throw UsageError("give a snapshot's number, or --cancel");
      restore_snapshot(options_, parse_decimal(word_));
    });
    add_number(restore);
    restore.add_flag("--cancel", cancels_, "Withdraw that request");
    add_number(add("delete", "Delete a snapshot, but never the last good one", [this] {
      delete_snapshot(options_, *parse_decimal(word_));
    }))->required();
    add("retry", "Let apt install the versions that are held back", [this] { lift_holds(options_); });
  }

  CLI::App app_{"Inspect and control the tallyboot boot loader.", "tallyctl"};
  Options options_;
  std::function<void()> action_ = [this] { show_status(options_); };
  bool writes_files_ = false;
  Exit result_ = Exit::Success;

  std::string id_;
  std::string word_;
  std::string tries_ = "3";
  std::string image_;
  std::string note_;
  std::vector<std::string> words_;
  std::optional<Path> loader_;
  std::optional<Path> disk_image_;
  bool once_ = false;
  bool all_checks_ = false;
  bool expected_ = false;
  bool no_snapshots_ = false;
  bool metrics_ = false;
  bool login_message_ = false;
  bool if_bootable_ = false;
  std::optional<pid_t> lone_dpkg_;
  bool stopping_ = false;
  bool cancels_ = false;
  bool is_forced_ = false;
  bool print_esp_ = false;
  bool print_boot_ = false;
};

}  // namespace
}  // namespace tally

int main(int count, char** words) try {
  return tally::CommandLine().run(count, words);
} catch (const std::exception& error) {
  tally::print_error("tallyctl", error.what());
  return EXIT_FAILURE;
}
