// The verbs that change an entry's state or an EFI variable.
#include "shared/watchdog/self_test.hpp"
#include "userspace/base/clock.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/host/this_host.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/setup/loader.hpp"
#include "userspace/trial/history/history_file.hpp"

namespace tally {
namespace {

void print_state(const Options& options, const EntryName& name) {
  if (options.format != Format::Text) {
    return print_json({{"id", name.id()}, {"file", name.file_name()}}, options.format);
  }
  if (!options.quiet) print_line(format_text("{}: {}", name.id(), describe_state(name)));
}

template <typename Change>
EntryName edit_entry(const Options& options, const std::string& id, const Change& change) {
  BootPartitions partitions = options.partitions();
  SystemVariables variables = options.variables();
  const Descriptor lock = partitions.lock();
  EntryEditor editor(partitions.volumes(), variables);
  EntryFile& file = editor.find(id);
  change(editor, file);
  print_state(options, file.name);
  return file.name;
}

void store(const Options& options, std::string_view name, const std::function<Status()>& write) {
  const Status stored =
      options.may_write_variables() ? write() : Failure{"--no-variables or --root forbids it"};
  if (!options.graceful) require(stored, format_text("cannot set {}", name));
}

void warn_unless_known(const Options& options, Variables& variables, const std::string& pattern) {
  try {
    const Catalog catalog = read_full_catalog(options.partitions().volumes(), variables);
    const auto is_it = [&](const Entry& entry) { return matches(pattern, entry); };
    if (std::any_of(catalog.entries.begin(), catalog.entries.end(), is_it)) return;
    log(Priority::Warning, "'" + pattern + "' matches no entry yet; 'tallyctl list' shows the ids");
  } catch (const Error& error) {
    log(Priority::Warning, format_text("cannot check that '{}' exists: {}", pattern, error.what()));
  }
}

}  // namespace

void bless_booted(const Options& options, std::optional<EntryState> state) {
  SystemVariables variables = options.variables();
  BlessState present = BlessState::Clean;
  // A boot that is no trial is clean even where no ESP is mounted.
  if (state || BootedTry::read(variables)) {
    BootPartitions partitions = options.partitions();
    const Descriptor lock = partitions.lock();
    if (state) return print_state(options, bless(partitions.volumes(), variables, *state));
    Catalog catalog = read_catalog(partitions.volumes(), variables);
    present = bless_state(catalog, variables);
  }
  if (options.format != Format::Text) return print_json({{"status", bless_word(present)}}, options.format);
  print_line(bless_word(present));
}

void mark_entry(const Options& options, const std::string& id, EntryState state) {
  edit_entry(options, id, [state](EntryEditor& editor, EntryFile& file) {
    state == EntryState::Good ? editor.mark_good(file) : editor.mark_bad(file);
  });
}

void arm_entry(const Options& options, const std::string& id, uint32_t tries) {
  const EntryName name = edit_entry(options, id, [tries](EntryEditor& editor, EntryFile& file) {
    editor.arm(file, Counter::fresh(tries));
  });
  HistoryFile(options.state_directory()).forget_tries(name.id());
  record_expectations(options);
}

void choose_entry(const Options& options, const Variable& variable, const std::string& id) {
  SystemVariables variables = options.variables();
  const std::string choice = resolve_choice(id, variables);
  store(options, variable.name, [&] { return variables.set_text(variable, choice); });
  if (!choice.empty() && choice != "@saved") warn_unless_known(options, variables, choice);
}

void choose_timeout(const Options& options, const Variable& variable, const std::string& text) {
  std::string value = text;
  if (const auto duration = parse_duration(text)) {
    value = std::to_string(std::chrono::ceil<std::chrono::seconds>(*duration).count());
  } else if (!text.empty() && !Timeout::parse(text)) {
    throw UsageError("'" + text + "' is no timeout; give seconds, menu-hidden, menu-force or menu-disabled");
  }
  SystemVariables variables = options.variables();
  store(options, variable.name, [&] { return variables.set_text(variable, value); });
}

void try_watchdog(const Options& options, bool is_wanted) {
  SystemVariables variables = options.variables();
  store(options, var::kWatchdogTest.name, [&] {
    return is_wanted ? WatchdogSelfTest().write(variables) : variables.set(var::kWatchdogTest, "");
  });
  if (!is_wanted || options.quiet || options.format != Format::Text) return;
  print_line(
      "At the next boot, the loader arms the watchdog and waits for its reset, and then boots as usual.");
  print_line("'tallyctl doctor' then shows the result.");
}

void choose_setup(const Options& options, std::optional<bool> wanted) {
  SystemVariables variables = options.variables();
  if (wanted)
    return store(options, var::kIndications.name, [&] { return request_setup(variables, *wanted); });
  const char* word = setup_is_requested(variables) ? "active" : "supported";
  if (!firmware_has_setup(variables)) word = "not supported";
  options.format == Format::Text ? print_line(word) : print_json({{"status", word}}, options.format);
}

}  // namespace tally
