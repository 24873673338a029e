// What the command lines of tallyctl and tallyupdate have in common. Only their main.cpp includes this, since
// CLI11 is slow to compile.
#pragma once

#include <CLI/CLI.hpp>

#include <cstdio>

#include "shared/product.hpp"
#include "shared/unicode.hpp"
#include "userspace/programs/cli/output.hpp"

namespace tally {

// The group of what `--help` does not show.
constexpr const char* kHidden = "";

inline void print_error(std::string_view program, std::string_view message) {
  for (const std::string_view line : split(message, '\n'))
    std::fputs(format_text("{}: {}\n", program, printable(line)).c_str(), stderr);
}

inline CLI::Option* add_path(CLI::App& app, const std::string& flag, std::optional<Path>& target,
                             const std::string& help) {
  const auto store = [&target](const std::string& path) { target = path; };
  return app.add_option_function<std::string>(flag, store, help)->type_name("DIR");
}

inline void add_common_options(CLI::App& app, Options& options) {
  app.set_version_flag("--version", app.get_name() + " " TALLYBOOT_VERSION);
  app.require_subcommand(0, 1)->fallthrough();
  add_path(app, "--esp-path,--path", options.esp_path,
           "The EFI system partition (default: /efi, /boot or /boot/efi)");
  add_path(app, "--boot-path", options.boot_path, "The extended boot partition");
  add_path(app, "--root", options.root, "Work on the system in this directory");
  add_path(app, "--efivars-path", options.efivars_path,
           "The EFI variables (default: /sys/firmware/efi/efivars)");
  add_path(app, "--config-dir", options.config_path, "The configuration (default: /etc/tallyboot)");
  add_path(app, "--state-dir", options.state_path,
           "What is stored (default: state_dir, or /var/lib/tallyboot)");
  app.add_flag("--json{pretty}")
      ->description("Print JSON; also --json=short or --json=off")
      ->trigger_on_parse()
      ->check(CLI::IsMember({"pretty", "short", "off"}))
      ->each([&options](const std::string& style) {
        options.format = style == "short" ? Format::ShortJson : Format::PrettyJson;
        if (style == "off") options.format = Format::Text;
      });
}

// Parses the words, acts, and prints any failure. Returns the exit code.
inline int run_program(CLI::App& app, const Options& options, int count, char** words,
                       const std::function<Exit()>& act) {
  const auto fail = [&](const Error& error) {
    const bool is_usage = error.code() == ErrorCode::Usage;
    print_error(app.get_name(), error.what() + (is_usage ? "; see '" + app.get_name() + " --help'" : ""));
    if (options.format != Format::Text) print_json_error(error, options.format);
    return static_cast<int>(is_usage ? Exit::Usage : Exit::Failure);
  };
  // A verb that is added after this would show the footer as its own.
  app.footer("Without a verb, it shows the status. It exits with 1 on failure and 2 on wrong usage.");
  try {
    app.parse(count, words);
    const Exit result = act();
    if (std::fflush(stdout) != 0) throw Error("cannot write the output", errno_failure());
    return static_cast<int>(result);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    return fail(UsageError(error.what()));
  } catch (const std::exception& error) {
    return fail(Error::from(error));
  }
}

}  // namespace tally
