// The `status` and `history` verbs.

#include "shared/unicode.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/report/render.hpp"
#include "userspace/trial/history/history_file.hpp"
#include "userspace/trial/reconcile.hpp"
#include "userspace/trial/recorder.hpp"

namespace tally {

void show_status(const Options& options) {
  const MachineStatus status = read_status(options);
  if (status.boot.fault) throw Error(*status.boot.fault);
  options.format == Format::Text ? print_fields(render_text(status))
                                 : print_json(render_json(status), options.format);
}

void show_metrics(const Options& options) {
  std::fputs(render_prometheus(read_status(options)).c_str(), stdout);
}

void show_login_message(const Options& options) {
  const MachineStatus status = read_status(options);
  if (status.boot.fault) throw Error(*status.boot.fault);
  const Strings lines = render_login_message(status);
  if (lines.empty()) return;
  print_line("");
  for (const std::string& line : lines) print_line("tallyboot: " + line);
  print_line("Run 'tallyctl status' for more.");
}

void show_history(const Options& options) {
  History history = HistoryFile(options.state_directory()).read();
  SystemVariables variables = options.variables();
  std::optional<Catalog> catalog;
  try {
    catalog = read_catalog(options.partitions().volumes(), variables);
  } catch (const Error& error) {
    if (options.esp_path) throw;
    std::fputs(
        format_text("tallyctl: the latest tries may be missing: {}\n", printable(error.what())).c_str(),
        stderr);
  }
  reconcile(history, Timestamp::now(), variables, catalog ? &*catalog : nullptr);

  Json array = Json::array();
  for (const Record& record : history.records) array.push_back(render_json(record));
  if (options.format != Format::Text) return print_json(array, options.format);
  if (history.records.empty()) print_line("No trials are on record.");
  for (const Record& record : history.records) {
    print_line(format_text("{}  {}", local_time_text(record.time), describe(record)));
  }
}

}  // namespace tally
