// The verbs that change the ESP or the EFI variables.
#include "userspace/boot/bless.hpp"
#include "userspace/boot/entry_editor.hpp"
#include "userspace/boot/install.hpp"
#include "userspace/boot/outlook.hpp"
#include "userspace/health/history_file.hpp"
#include "userspace/platform/journal.hpp"
#include "userspace/tallyctl/output.hpp"
#include "userspace/tallyctl/verbs.hpp"

namespace tally {
namespace {

void print_state(const Options& options, const EntryName& name) {
  if (options.format != Format::Text) {
    return print_json({{"id", name.id()}, {"file", name.file_name()}}, options.format);
  }
  print_line(concat({name.id(), ": ", describe_state(name)}));
}

template <typename Change>
EntryName edit_entry(const Options& options, const std::string& id, const Change& change) {
  BootPartitions partitions = options.partitions();
  Efivarfs variables = options.variables();
  const Descriptor lock = partitions.lock();
  EntryEditor editor(partitions.volumes(), variables);
  EntryFile& file = editor.find(id);
  change(editor, file);
  print_state(options, file.name);
  return file.name;
}

// Otherwise a new run of tries could be taken for the old one, and go unrecorded.
void forget_tries(const Options& options, const std::string& id) {
  const HistoryFile file(options.state_directory);
  try {
    if (!file.read().tries_seen.contains(lower_case(id))) return;
    file.update([&](History& history) { history.tries_seen.erase(lower_case(id)); });
  } catch (const Error& error) {
    log(Priority::Warning, error.what());
  }
}

void warn_unless_known(const Options& options, Variables& variables, const std::string& pattern) {
  try {
    const Catalog catalog = read_catalog(options.partitions().volumes(), variables);
    const auto is_it = [&](const Entry& entry) { return matches(pattern, entry); };
    if (std::any_of(catalog.entries.begin(), catalog.entries.end(), is_it)) return;
    log(Priority::Warning, "'" + pattern + "' matches no entry yet; 'tallyctl list' shows the ids");
  } catch (const Error& error) {
    log(Priority::Warning, concat({"cannot check that '", pattern, "' exists: ", error.what()}));
  }
}

}  // namespace

void install(const Options& options, const std::optional<Path>& loader) {
  BootPartitions partitions = options.partitions();
  const Descriptor lock = partitions.lock();
  const std::vector<Path> written = install_loader(partitions, loader ? *loader : packaged_loader());
  if (options.format != Format::Text) return print_json({{"written", written}}, options.format);
  for (const Path& path : written) print_line("Wrote " + path.string());
  if (written.empty()) print_line("tallyboot is installed already.");
}

void bless_booted(const Options& options, std::optional<EntryState> state) {
  Efivarfs variables = options.variables();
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
  forget_tries(options, name.id());
}

void choose_entry(const Options& options, const Variable& variable, const std::string& id) {
  Efivarfs variables = options.variables();
  const std::string choice = resolve_choice(id, variables);
  require(variables.set_text(variable, choice), concat({"cannot set ", variable.name}));
  if (!choice.empty() && choice != "@saved") warn_unless_known(options, variables, choice);
}

}  // namespace tally
