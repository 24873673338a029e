#include <CLI/CLI.hpp>
#include <cstdio>

#include "shared/product.hpp"
#include "shared/unicode.hpp"
#include "userspace/tallyctl/verbs.hpp"

namespace tally {
namespace {

void complain(std::string_view message) {
  for (const std::string_view line : split(message, '\n')) {
    std::fputs(concat({"tallyctl: ", printable(line), "\n"}).c_str(), stderr);
  }
}

class CommandLine {
 public:
  CommandLine() {
    app_.set_version_flag("--version", "tallyctl " TALLYBOOT_VERSION);
    app_.require_subcommand(0, 1)->fallthrough();
    app_.footer(
        "Without a verb, tallyctl shows the status. It exits with 1 on failure and 2 on wrong usage.");
    add_options();
    add_reports();
    add_changes();
    add_unit_verbs();
  }

  Exit run(int count, char** words) {
    try {
      app_.parse(count, words);
    } catch (const CLI::Success& request) {
      app_.exit(request);
      return Exit::Success;
    } catch (const CLI::ParseError& error) {
      complain(concat({error.what(), "; see 'tallyctl --help'"}));
      return Exit::Usage;
    }
    if (app_.get_subcommands().empty()) show_status(options_);
    return result_;
  }

 private:
  template <typename Target>
  void add_path(const std::string& flag, Target& target, const std::string& help) {
    app_.add_option_function<std::string>(
            flag, [&target](const std::string& path) { target = path; }, help)
        ->type_name("DIR");
  }

  void add_options() {
    add_path("--esp-path", options_.esp_path, "The EFI system partition (default: /efi, /boot or /boot/efi)");
    add_path("--boot-path", options_.boot_path, "The extended boot partition");
    add_path("--efivars-path", options_.efivars_path,
             "The EFI variables (default: /sys/firmware/efi/efivars)");
    add_path("--config-dir", options_.config_directory, "Holds health.toml (default: /etc/tallyboot)");
    add_path("--state-dir", options_.state_directory, "Holds the history (default: /var/lib/tallyboot)");
    app_.add_flag("--json{pretty}", json_, "Print JSON; also --json=short or --json=off")
        ->check(CLI::IsMember({"pretty", "short", "off"}))
        ->each([this](const std::string& style) {
          options_.format = style == "short" ? Format::ShortJson : Format::PrettyJson;
          if (style == "off") options_.format = Format::Text;
        });
  }

  CLI::App& verb(const std::string& name, const std::string& help, std::function<void()> action) {
    return *app_.add_subcommand(name, help)->callback(std::move(action));
  }

  void add_reports() {
    verb("status", "Show this boot, the next one, and what has failed", [this] { show_status(options_); });
    verb("list", "List the entries, best first", [this] { show_list(options_); });
    verb("explain", "Show the next boot's plan, with reasons", [this] { show_plan(options_); });
    verb("history", "Show past trials", [this] { show_history(options_); });
    verb("doctor", "Find what would keep this machine from recovering",
         [this] { result_ = show_diagnoses(options_); });
    verb("health", "Run the health checks", [this] {
      result_ = show_health(options_, once_);
    }).add_flag("--once", once_, "Look once, without retries or the stability window");
  }

  void add_changes() {
    const auto state = [this]() -> std::optional<EntryState> {
      if (word_ == "status") return std::nullopt;
      if (word_ == "indeterminate") return EntryState::OnTrial;
      return word_ == "good" ? EntryState::Good : EntryState::Bad;
    };
    verb("install", "Install the loader on the ESP",
         [this] { install(options_, loader_.empty() ? std::nullopt : std::optional<Path>(loader_)); })
        .add_option("--loader", loader_, "The loader to install, such as one that you signed")
        ->type_name("FILE");
    verb("bless", "Show or set the state of the entry on trial",
         [=, this] { bless_booted(options_, state()); })
        .add_option("STATE", word_)
        ->check(CLI::IsMember({"status", "good", "bad", "indeterminate"}));

    CLI::App& mark =
        verb("mark", "Mark any entry good or bad", [=, this] { mark_entry(options_, id_, *state()); });
    mark.add_option("ID", id_)->required();
    mark.add_option("STATE", word_)->required()->check(CLI::IsMember({"good", "bad"}));

    CLI::App& arm =
        verb("arm", "Put an entry on trial", [this] { arm_entry(options_, id_, *parse_decimal(tries_)); });
    arm.add_option("ID", id_)->required();
    // CLI11 would read "010" as octal.
    arm.add_option("--tries", tries_, "How many (default: 3)")
        ->type_name("N")
        ->check([](const std::string& text) {
          const uint32_t tries = parse_decimal(text).value_or(0);
          return tries >= 1 && tries <= kMaxTries ? std::string()
                                                  : "give a number from 1 to " + decimal(kMaxTries);
        });

    add_choice("set-default", "Choose the default entry", var::kEntryDefault);
    add_choice("set-preferred", "Choose an entry that outranks the default", var::kEntryPreferred);
    add_choice("set-oneshot", "Choose the entry for the next boot only", var::kEntryOneShot);
  }

  void add_choice(const std::string& name, const std::string& help, const Variable& variable) {
    verb(name, help, [this, variable] { choose_entry(options_, variable, id_); })
        .add_option("ID", id_, "An id, a glob, @current or @saved; \"\" clears the choice")
        ->required();
  }

  // Left out of the help: they reboot the machine, and only the units should run them.
  void add_unit_verbs() {
    verb("unit-trial", "", [this] { result_ = run_trial_unit(options_); }).group("");
    verb("unit-record", "", [this] { result_ = run_record_unit(options_); }).group("");
    verb("unit-watchdog", "", [this] { run_watchdog_unit(options_); }).group("");
  }

  CLI::App app_{"Inspect and control the tallyboot boot loader.", "tallyctl"};
  Options options_;
  Exit result_ = Exit::Success;
  std::string json_;
  std::string id_;
  std::string word_ = "status";
  std::string tries_ = "3";
  std::string loader_;
  bool once_ = false;
};

}  // namespace
}  // namespace tally

int main(int count, char** words) {
  try {
    const tally::Exit result = tally::CommandLine().run(count, words);
    if (std::fflush(stdout) != 0)
      throw tally::Error("cannot write the output: " + tally::errno_failure().cause);
    return static_cast<int>(result);
  } catch (const std::exception& error) {
    tally::complain(error.what());
    return static_cast<int>(tally::Exit::Failure);
  }
}
