#include "userspace/esp/loader/loader_trial.hpp"

#include <array>

#include "shared/bytes.hpp"
#include "shared/config.hpp"
#include "shared/table.hpp"
#include "userspace/files/state_file.hpp"

namespace tally {
namespace {

constexpr TableFormat kTrialFormat{"tallyboot-loader-trial", "1"};
// These are in the order of the phases.
constexpr std::array<std::string_view, 5> kPhaseNames{"awaits-key", "waiting", "armed", "passed", "failed"};

}  // namespace

std::optional<LoaderTrial> LoaderTrial::read(DirectoryVolume& esp) {
  return StateFile<LoaderTrial>(esp.resolve(kLoaderTrialPath), {kMaxSettingsBytes, OnDamage::Ignore}).read();
}

LoaderTrial LoaderTrial::parse(std::string_view text) {
  LoaderTrial trial;
  bool has_phase = false;
  for (const Row& row : kTrialFormat.parse(text).value_or(std::vector<Row>())) {
    const auto is = [&](std::string_view key, size_t fields) { return row[0] == key && row.size() > fields; };
    if (is("phase", 1)) {
      const auto* name = std::find(kPhaseNames.begin(), kPhaseNames.end(), row[1]);
      has_phase = name != kPhaseNames.end();
      if (has_phase) trial.phase = static_cast<Phase>(name - kPhaseNames.begin());
    } else if (is("loader", 2)) {
      trial.loader = row[1];
      trial.place = row[2] == "first" ? BootOptions::Place::First : BootOptions::Place::Keep;
    } else if (is("asked", 2)) {
      trial.option = static_cast<uint16_t>(parse_decimal(row[1]).value_or(0));
      trial.boot_id = row[2];
    } else if (is("cause", 1)) {
      trial.cause = row[1];
    } else {
      trial.unknown_rows += format_text("{}\n", std::string_view(row.front().begin(), row.back().end()));
    }
  }
  if (!has_phase) throw Error("it has no known phase");
  return trial;
}

std::string LoaderTrial::serialize() const {
  std::string text = kTrialFormat.header();
  append_row(text, {"phase", phase_name()});
  append_row(text, {"loader", loader, place == BootOptions::Place::First ? "first" : "keep"});
  append_row(text, {"asked", decimal(option), boot_id});
  if (!cause.empty()) append_row(text, {"cause", cause});
  return text + unknown_rows;
}

bool LoaderTrial::has_started(Variables& variables, std::string_view this_boot) const {
  // A loader that gives up leaves its variables behind for the firmware's next option.
  const auto current = variables.get(var::kBootCurrent);
  return phase == Phase::Armed && boot_id != this_boot && current && *current == number_bytes(option) &&
         was_started_from(variables, kTrialLoaderPath);
}

void LoaderTrial::reconcile(Variables& variables, std::string_view this_boot) {
  const auto next = variables.get(var::kBootNext);
  if (phase != Phase::Armed || has_started(variables, this_boot) || (next && *next == number_bytes(option)))
    return;
  if (boot_id == this_boot) {
    // Another program has taken BootNext, or a resume from hibernation has used it up.
    phase = Phase::Waiting;
  } else {
    fail("it hung, crashed or was refused, or the firmware ignored BootNext");
  }
}

void LoaderTrial::fail(std::string why) {
  phase = Phase::Failed;
  cause = std::move(why);
}

std::string_view LoaderTrial::phase_name() const {
  return kPhaseNames.at(static_cast<size_t>(phase));
}

std::string LoaderTrial::describe() const {
  switch (phase) {
    case Phase::AwaitsKey: return loader + " waits for its key to be enrolled at the next boot";
    case Phase::Waiting:
      return format_text("{} waits for its trial{}{}", loader, cause.empty() ? "" : ": ", cause);
    case Phase::Armed: return loader + " is on trial, and takes over once a boot through it has gone well";
    case Phase::Passed: return loader + " has passed its trial";
    case Phase::Failed: return format_text("the new loader {} failed its trial: {}", loader, cause);
  }
  __builtin_unreachable();
}

}  // namespace tally
