// `status`, `history`, and what the other verbs say when they end.
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyupdate/this_device.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"
#include "userspace/report/render.hpp"

namespace tally::update {
namespace {

std::string outcome_text(const Journal& journal, Outcome outcome) {
  const std::string release =
      "release " + (journal.transaction ? journal.transaction->release : journal.installed()).version;
  const bool is_reverting = journal.transaction && journal.transaction->phase == Phase::Reverting;
  const std::string cause =
      is_reverting ? " is being reverted (" + journal.transaction->cause + ")" : " is in place";
  switch (outcome) {
    case Outcome::Idle: return "nothing to do";
    case Outcome::AlreadyInstalled: return release + " is installed already";
    case Outcome::Prepared: return release + " is prepared; 'tallyupdate start' switches to it";
    case Outcome::Updated: return release + " runs and is healthy; 'tallyupdate apply' commits it";
    case Outcome::AwaitsWindow:
      return release + " is written, and its reboot waits for the maintenance window";
    case Outcome::AwaitsReboot: return release + cause + "; reboot to go on";
    case Outcome::Rebooting: return release + cause + "; the machine is rebooting";
    case Outcome::Committed:
    case Outcome::Reverted: return describe(journal.history.back());
  }
  __builtin_unreachable();
}

}  // namespace

void print_outcome(const Options& options, const Journal& journal, Outcome outcome) {
  if (options.format == Format::Text)
    return print_line(outcome_text(journal, outcome), outcome == Outcome::Reverted ? Tone::Bad : Tone::Plain);
  Json json{{"outcome", kOutcomes[outcome]}};
  json.update(render_json(ReleaseStatus{journal}));
  if (outcome == Outcome::Reverted) json["cause"] = journal.history.back().cause;
  print_json(json, options.format);
}

void show_status(const Options& options) {
  ThisDevice device(options);
  ReleaseStatus status = read_release_status(options, *device);
  if (status.journal.transaction) status.progress = SharedProgress::read(device->system.root());
  options.format == Format::Text ? print_fields(render_text(status))
                                 : print_json(render_json(status), options.format);
}

void show_history(const Options& options) {
  const Journal journal = ThisDevice(options).journal_file().read();
  Json array = Json::array();
  for (const ReleaseRecord& record : journal.history) array.push_back(show_record(record));
  if (options.format != Format::Text) return print_json(array, options.format);
  if (journal.history.empty()) print_line("No releases are on record.");
  for (const ReleaseRecord& record : journal.history) print_line(dated(record));
}

}  // namespace tally::update
