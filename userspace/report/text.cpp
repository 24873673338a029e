// The status for a person.
#include "userspace/report/render.hpp"
#include "userspace/trial/recorder.hpp"

namespace tally {
namespace {

constexpr size_t kMaxShownSettings = 10;

std::string describe_holds(const PackageStatus& packages) {
  if (packages.holds.empty()) return "";
  return describe(packages.holds) + "; apt takes newer versions, and these after 'tallyctl snapshot retry'";
}

std::string describe_next_boot(const PackageStatus& packages) {
  if (const auto& restore = packages.state.restore) {
    if (restore->phase == snapshot::Restore::Phase::Copied) return "";
    return format_text("the next boot goes back to snapshot {}{}", restore->snapshot,
                       restore->error.empty() ? "" : "; the last attempt has failed: " + restore->error);
  }
  const snapshot::Snapshot* pending = packages.state.pending();
  if (pending == nullptr) return "";
  return format_text("'{}' {}; if the next boot fails, it goes back to snapshot {}", pending->cause,
                     packages.state.failure.empty()
                         ? "is on trial"
                         : "has failed the health checks (" + packages.state.failure + ")",
                     pending->number);
}

void add_packages(Fields& fields, const PackageStatus& packages) {
  fields.push_back(
      {"Packages", describe_next_boot(packages), packages.state.failure.empty() ? Tone::Caution : Tone::Bad});
  if (const snapshot::Undo* undo = packages.current_undo()) {
    fields.push_back({"Undone", undo->describe(), Tone::Bad});
    const Strings& all = undo->settings;
    const auto shown = std::span(all).first(std::min(all.size(), kMaxShownSettings));
    fields.push_back(
        {"Went back", join(shown, " ") + (shown.size() < all.size() ? " and more; see --json" : "")});
    for (const std::string& line : undo->leftovers) fields.push_back({"Left over", line, Tone::Caution});
    if (packages.state.find(undo->failed_root) != nullptr)
      fields.push_back({"Failed root", format_text("kept as snapshot {}", undo->failed_root)});
  }
  fields.push_back({"Held back", describe_holds(packages), Tone::Caution});
  fields.push_back({"Warning", packages.warning, Tone::Caution});
}

}  // namespace

std::string dated(const update::ReleaseRecord& record) {
  return format_text("{}  {}", local_time_text(record.time), describe(record));
}

Fields render_text(const MachineStatus& status) {
  const BootStatus& boot = status.boot;
  const ReleaseStatus& releases = status.releases;
  Fields fields;
  fields.push_back({"Firmware", boot.firmware});
  fields.push_back({"Loader", boot.loader.empty() ? "none has reported this boot" : boot.loader});
  fields.push_back({"Installed", boot.installed.empty() ? "no; run 'tallyctl install'" : boot.installed});
  if (const auto& trial = boot.loader_trial) {
    const bool has_failed = trial->phase == LoaderTrial::Phase::Failed;
    fields.push_back(
        {has_failed ? "Failure" : "New loader", trial->describe(), has_failed ? Tone::Bad : Tone::Caution});
  }
  fields.push_back({"ESP", boot.esp});
  fields.push_back({"XBOOTLDR", boot.xbootldr});
  fields.push_back(
      {"Booted", boot.booted + (boot.reason.empty() ? "" : " (" + boot.reason + ")"), Tone::Strong});
  if (boot.counter) {
    fields.push_back({"Trial", format_text("try {}, {} more left", boot.counter->done, boot.counter->left)});
  }
  if (const update::Release* release = releases.on_trial())
    fields.push_back(
        {"Release", release->version + " is on trial; 'tallyupdate status' has more", Tone::Caution});
  // An entry that is not counted is clean, which says nothing about a root on trial.
  if (boot.counter || releases.on_trial() == nullptr) fields.push_back({"Blessing", boot.blessing});
  fields.push_back({"Watchdog", boot.watchdog});
  fields.push_back({"Next boot", boot.next.empty() ? "no entry can boot" : boot.next + boot.next_detail});
  fields.push_back({"Degraded", boot.degraded, Tone::Bad});
  fields.push_back(
      {"Last poll", releases.poll.describe(), releases.poll.error.empty() ? Tone::Plain : Tone::Bad});
  fields.push_back({"Stale offer", releases.trust.staleness(releases.time).value_or(""), Tone::Bad});
  for (const Record& failure : boot.failures) fields.push_back({"Failure", describe(failure), Tone::Bad});
  add_packages(fields, status.packages);
  for (const std::string& warning : boot.warnings) fields.push_back({"Warning", warning, Tone::Caution});
  if (releases.fault) fields.push_back({"Warning", releases.fault->what(), Tone::Caution});
  return fields;
}

Fields render_text(const ReleaseStatus& status) {
  const update::Journal& journal = status.journal;
  Fields fields;
  fields.push_back(
      {"Installed", journal.kept.empty() ? "no release yet" : journal.installed().version, Tone::Strong});
  if (journal.kept.size() > 1) fields.push_back({"Previous", journal.kept[1].version});
  if (const auto& open = journal.transaction) {
    fields.push_back({"Under way",
                      format_text("{} ({})", open->release.version, update::kPhases[open->phase]),
                      Tone::Caution});
    fields.push_back({"Cause", open->cause, Tone::Bad});
    if (const update::WorkDone& progress = status.progress; !progress.work.empty())
      fields.push_back({"Progress", format_text("{}: {} of {}", progress.work,
                                                in_units(static_cast<double>(progress.done)),
                                                in_units(static_cast<double>(progress.total)))});
  }
  for (const update::ComponentSpec& spec : status.desired().components) {
    const std::string state =
        journal.transaction ? ": " + update::kComponentStates[status.state_of(spec)] : "";
    fields.push_back({"Component", format_text("{} ({}){}", spec.name, spec.kind, state)});
  }
  for (const update::UnitReport& unit : status.units)
    fields.push_back({"Unit", format_text("{}: {}", unit.unit, update::kUnitConditions[unit.condition])});
  fields.push_back(
      {"Last poll", status.poll.describe(), status.poll.error.empty() ? Tone::Plain : Tone::Bad});
  if (const auto& offer = status.trust.offer)
    fields.push_back({"Offer", format_text("{}, until {}", offer->version, local_time_text(offer->expires))});
  for (const update::RebootHolds::Hold& hold : status.holds)
    fields.push_back(
        {"Reboot held", format_text("by '{}', for {} s", hold.name, hold.left.count()), Tone::Caution});
  if (const update::ReleaseRecord* last = journal.last_revert())
    fields.push_back({"Last revert", dated(*last), Tone::Bad});
  for (const std::string& warning : status.warnings) fields.push_back({"Warning", warning, Tone::Caution});
  return fields;
}

Strings render_login_message(const MachineStatus& status) {
  const auto& [boot, packages, releases] = status;
  const snapshot::Undo* undo = packages.current_undo();
  Strings lines{undo != nullptr ? undo->describe() : "", packages.warning};
  if (undo != nullptr && !packages.holds.empty()) lines.push_back("held back: " + describe_holds(packages));
  if (packages.state.restore || !packages.state.failure.empty())
    lines.push_back(describe_next_boot(packages));
  std::erase(lines, "");
  for (const Record& failure : boot.passed_over)
    lines.push_back(format_text("fell back to {}, because {}", boot.booted, describe(failure)));
  if (boot.loader_trial && boot.loader_trial->phase == LoaderTrial::Phase::Failed)
    lines.push_back(boot.loader_trial->describe());
  if (!boot.degraded.empty()) lines.push_back("this boot is degraded: " + boot.degraded);
  if (releases.fault) lines.emplace_back(releases.fault->what());
  const auto& history = releases.journal.history;
  if (!history.empty() &&
      (history.back().result == update::ReleaseResult::Failed || !history.back().is_whole))
    lines.push_back(describe(history.back()));
  return lines;
}

}  // namespace tally
