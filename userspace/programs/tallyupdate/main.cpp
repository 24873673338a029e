#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/cli/program.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"

namespace tally::update {
namespace {

constexpr const char* kPublishing = "On the machine that builds releases";
constexpr const char* kUpdating = "On the device";
constexpr const char* kStepping = "One step at a time, for a coordinator";
constexpr const char* kBundleHelp = "A directory, a file, a URL, or - for a pipe";

Duration to_duration(const std::string& text) {
  const std::optional<Duration> duration = parse_duration(text);
  if (!duration)
    throw CLI::ValidationError("'" + text + "' is no time of at most a year, such as 90s, 12h or 30d");
  return *duration;
}

class UpdateCommandLine {
 public:
  UpdateCommandLine() {
    add_common_options(app_, options_);
    add_publishing_verbs();
    add_updating_verbs();
    add_stepping_verbs();
    verb(kHidden, "unit-services", "", [this] { run_services_unit(options_); });
    verb(kHidden, "unit-stop", "", [this] { stop_services_unit(options_); });
    verb(kHidden, "write-agent-files", "", [this] { write_agent_files(options_, output_); })
        .add_option("DIR", output_)
        ->required();
    verb(kHidden, "unit-resume", "", [this] { result_ = run_resume_unit(options_); });
    verb(kHidden, "unit-bus", "", [this] { run_bus_unit(options_); });
    verb(kHidden, "print-state-dir", "",
         [this] { print_line(Settings::read(options_.config_directory()).state_directory.string()); });
  }

  int run(int count, char** words) {
    return run_program(app_, options_, count, words, [this] {
      action_();
      return result_;
    });
  }

 private:
  CLI::App& verb(const char* group, const std::string& name, const std::string& help,
                 const std::function<void()>& action) {
    return *app_.add_subcommand(name, help)->group(group)->callback([=, this] { action_ = action; });
  }

  CLI::App& rebooting_verb(const char* group, const std::string& name, const std::string& help,
                           const std::function<void()>& action) {
    CLI::App& app = verb(group, name, help, action);
    const auto store = [this](const std::string& word) { reboot_ = kRebootModes.parse(word); };
    app.add_option_function<std::string>("--reboot", store,
                                         "How to reboot, if that is needed (default: auto)")
        ->check(CLI::IsMember(Strings(kRebootModes.words.begin(), kRebootModes.words.end())));
    return app;
  }
  RebootMode reboot() const { return reboot_.value_or(RebootMode::Auto); }

  void add_bundle_verb(const char* group, const std::string& name, const std::string& help, Goal goal) {
    CLI::App& app = rebooting_verb(group, name, help, [this, goal] {
      result_ =
          install(options_, argument_, {goal, reboot(), force_ ? Force::EvenIfFailed : Force::AnyVersion});
    });
    app.add_option("BUNDLE", argument_, kBundleHelp)->required();
    app.add_flag("--force", force_, "Try a release that has failed, and replace a damaged journal");
  }

  void add_passphrase_option(CLI::App& app, const std::string& help) {
    app.add_option("--passphrase-file", signing_.passphrase_file, help)->type_name("FILE");
  }

  CLI::Option* add_key_options(CLI::App& app) {
    CLI::Option* key =
        app.add_option("--key", signing_.key, "The private key: a file, or a pkcs11: URI")->type_name("KEY");
    add_passphrase_option(app, "Its passphrase or PIN (default: ask at the terminal)");
    app.add_option("--cert,--crl", signing_.credential_files,
                   "The signer's certificate and those above it, or revocation lists")
        ->type_name("FILE")
        ->allow_extra_args(false)
        ->needs(key);
    return key;
  }

  CLI::Option* add_expiry_option(CLI::App& app) {
    const auto store = [this](const std::string& text) {
      if (parse_decimal(text)) throw CLI::ValidationError("--expires needs a unit, as in " + text + "d");
      signing_.lifetime = to_duration(text);
    };
    return app
        .add_option_function<std::string>("--expires", store,
                                          "Have a poll refuse it after this long, such as 30d")
        ->type_name("TIME");
  }

  void add_signing_verbs() {
    CLI::App& bundle = verb(kPublishing, "bundle", "Turn a release.toml into a signed bundle", [this] {
      if (signing_.key.empty() && !is_unsigned_) throw UsageError("--key is required, or else --unsigned");
      bundle_release(options_, argument_, is_unsigned_ ? std::nullopt : std::optional(signing_), files_,
                     output_);
    });
    bundle.add_option("RELEASE", argument_, "The release.toml")->required();
    CLI::Option* key = add_key_options(bundle);
    add_expiry_option(bundle)->needs(key);
    bundle.add_flag("--unsigned", is_unsigned_, "Leave the signature to 'sign'")->excludes(key);
    bundle.add_option("--encrypt-for", files_, "The certificates of the devices that may read it")
        ->type_name("FILE");
    bundle.add_option("-o,--output", output_, "A directory, or one file that ends in .tally")
        ->type_name("PATH")
        ->required();

    CLI::App& again = verb(kPublishing, "sign", "Sign a bundle, or sign it again, without repacking it",
                           [this] { sign(options_, argument_, signing_, files_, output_); });
    again.add_option("BUNDLE", argument_, "A directory, its manifest alone, or a file")->required();
    add_key_options(again)->required();
    add_expiry_option(again);
    again.add_option("--signed-by", files_, "Refuse it unless this key or authority has signed it")
        ->type_name("FILE")
        ->allow_extra_args(false);
    again.add_option("-o,--output", output_, "Leave it as it is, and write this .tally file")
        ->type_name("FILE");
  }

  void add_publishing_verbs() {
    CLI::App& keygen = verb(kPublishing, "keygen", "Make a key pair for signing bundles",
                            [this] { make_key(options_, key_, signing_.passphrase_file); });
    keygen.add_option("KEY,-o,--output", key_,
                      "The private key's file (default: key.pem); NAME.pub.pem goes beside it");
    add_passphrase_option(keygen, "Put the key behind the passphrase in this file");
    add_signing_verbs();
    CLI::App& image = verb(kPublishing, "image", "Make a disk that boots into a committed release", [this] {
      build_image(options_, argument_, signing_, output_,
                  kernel_only_ ? ImageProduct::Kernel : ImageProduct::Disk);
    });
    image.add_option("IMAGE", argument_, "The image.toml")->required();
    add_key_options(image)->required();
    image.add_option("-o,--output", output_, "Where the disk image goes")->type_name("FILE")->required();
    image.add_flag("--kernel-only", kernel_only_, "Write only the kernel, as a UKI for a later release");
  }

  void add_updating_verbs() {
    verb(kUpdating, "inspect", "Show what a bundle holds, and what this device would download",
         [this] { inspect(options_, argument_); })
        .add_option("BUNDLE", argument_, kBundleHelp)
        ->required();
    add_bundle_verb(kUpdating, "install", "Install a release, check it, and commit or revert it",
                    Goal::Committed);
    rebooting_verb(kUpdating, "poll", "Ask the configured server for the desired release", [this] {
      result_ = poll(options_, reboot(), when_due_);
    }).add_flag("--when-due", when_due_, "Do nothing until the interval has passed");
    rebooting_verb(kUpdating, "rollback", "Go back to the previous release, with no download", [this] {
      result_ = roll_back(options_, reboot(), restores_data_ ? Data::GoesBack : Data::Stays);
    }).add_flag("--restore-data", restores_data_, "Also go back to the data that it was left with");
    rebooting_verb(kUpdating, "reset", "Empty the persistent data, and keep the release", [this] {
      cancels_ ? withdraw_reset(options_) : reset(options_, reboot());
    }).add_flag("--cancel", cancels_, "Take back a reset that waits for its reboot");
    rebooting_verb(kUpdating, "resume", "Go on with what the journal holds",
                   [this] { result_ = resume(options_, reboot()); });
    rebooting_verb(kUpdating, "cancel", "Stop the update that is running, and give its release up",
                   [this] { cancel(options_, reboot()); });
    CLI::App& hold = verb(kUpdating, "hold", "Hold the reboot into a new release back",
                          [this] { hold_reboot(options_, hold_name_, hold_time_); });
    hold.add_option_function<std::string>(
            "TIME", [this](const std::string& text) { hold_time_ = to_duration(text); },
            "For how long, up to 24h; 0 ends the hold")
        ->required();
    hold.add_option("--name", hold_name_, "Who holds it (default: operator)");
    verb(kUpdating, "status", "Show the installed release, and any that is under way", action_);
    verb(kUpdating, "history", "Show how past releases ended", [this] { show_history(options_); });
  }

  void add_stepping_verbs() {
    add_bundle_verb(kStepping, "prepare", "Fetch and check a release, and change nothing that runs",
                    Goal::Prepared);
    rebooting_verb(kStepping, "start", "Switch to the prepared release, and check it",
                   [this] { result_ = proceed(options_, Goal::Updated, reboot_); });
    rebooting_verb(kStepping, "apply", "Commit it, if it is healthy",
                   [this] { result_ = proceed(options_, Goal::Committed, reboot_); });
    rebooting_verb(kStepping, "revert", "Give up a release that is not committed",
                   [this] { revert(options_, reboot()); });
  }

  CLI::App app_{"Install releases as one transaction that survives crashes and rolls back.", "tallyupdate"};
  Options options_;
  std::function<void()> action_ = [this] { show_status(options_); };
  Exit result_ = Exit::Success;

  std::string argument_;
  std::string key_ = "key.pem";
  std::string output_;
  SigningRequest signing_;
  // These are the recipients of `bundle`, or the earlier signers of `sign`.
  std::vector<Path> files_;
  std::string hold_name_ = "operator";
  Duration hold_time_{};
  bool is_unsigned_ = false;
  std::optional<RebootMode> reboot_;
  bool force_ = false;
  bool when_due_ = false;
  bool kernel_only_ = false;
  bool restores_data_ = false;
  bool cancels_ = false;
};

}  // namespace
}  // namespace tally::update

int main(int count, char** words) try {
  return tally::update::UpdateCommandLine().run(count, words);
} catch (const std::exception& error) {
  tally::print_error("tallyupdate", error.what());
  return EXIT_FAILURE;
}
