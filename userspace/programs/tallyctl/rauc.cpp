// RAUC's custom boot loader backend.
#include "userspace/esp/entries/rauc_slots.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/trial/history/history_file.hpp"

namespace tally {

void serve_rauc(const Options& options, const std::vector<std::string>& words) {
  const auto is_verb = [&](std::string_view verb, size_t arguments) {
    return words.size() == arguments + 1 && words[0] == verb;
  };
  SystemVariables variables = options.variables();
  if (is_verb("get-current", 0)) {
    const std::string slot = current_slot(variables);
    try {
      return print_line(spell_slot(slot, options.partitions().volumes(), variables));
    } catch (const NoEsp&) {
      return print_line(slot);
    }
  }
  BootPartitions partitions = options.partitions();
  const Descriptor lock = partitions.lock();
  if (is_verb("get-primary", 0)) return print_line(primary_slot(partitions.volumes(), variables));
  if (is_verb("set-primary", 1)) {
    make_primary_slot(partitions, variables, words[1],
                      std::max(KernelSettings(options.in_root("/")).tries(), 1U));
    const std::string id = EntryEditor(partitions.volumes(), variables).find(words[1]).name.id();
    return HistoryFile(options.state_directory()).forget_tries(id);
  }
  EntryEditor editor(partitions.volumes(), variables);
  if (is_verb("get-state", 1))
    return print_line(editor.find(words[1]).name.state() == EntryState::Bad ? "bad" : "good");
  if (is_verb("set-state", 2) && words[2] == "good") return editor.mark_good(editor.find(words[1]));
  if (is_verb("set-state", 2) && words[2] == "bad") return editor.mark_bad(editor.find(words[1]));
  throw UsageError(
      "give get-current, get-primary, set-primary NAME, get-state NAME or set-state NAME good|bad");
}

}  // namespace tally
