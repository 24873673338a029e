#include "userspace/programs/tallyctl/snapshot_status.hpp"

#include <fmt/ranges.h>

#include "userspace/packages/layout.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/snapshot_session.hpp"

namespace tally {
namespace {

constexpr size_t kMaxShownSettings = 10;

}  // namespace

SnapshotStatus SnapshotStatus::read(const Options& options) {
  SnapshotStatus status;
  try {
    // An ESP that was named may belong to an image, and this machine's packages say nothing about that.
    if (options.root || !options.esp_path) status.holds = snapshot::read_holds(options.root.value_or("/"));
    status.state = snapshot::State::file(options.state_directory() / kSnapshotStateCopy).read().value_or(snapshot::State());
  } catch (const std::exception& error) {
    status.warning = error.what();
  }
  return status;
}

std::string SnapshotStatus::describe_undo() const {
  return state.undo && !state.undo->is_superseded ? state.undo->describe() : "";
}

std::string SnapshotStatus::describe_holds() const {
  if (holds.empty()) return "";
  return describe(holds) + "; apt takes newer versions, and these after 'tallyctl snapshot retry'";
}

std::string SnapshotStatus::describe_next_boot() const {
  if (const auto& restore = state.restore) {
    if (restore->phase == snapshot::Restore::Phase::Copied) return "";
    return format_text("the next boot goes back to snapshot {}{}", restore->snapshot,
                       restore->error.empty() ? "" : "; the last attempt has failed: " + restore->error);
  }
  const snapshot::Snapshot* pending = state.pending();
  if (pending == nullptr) return "";
  return format_text(
      "'{}' {}; if the next boot fails, it goes back to snapshot {}", pending->cause,
      state.complaint.empty() ? "is on trial" : "has failed the health checks (" + state.complaint + ")",
      pending->number);
}

Strings SnapshotStatus::news() const {
  Strings lines{describe_undo(), warning};
  if (!lines.front().empty() && !holds.empty()) lines.push_back("held back: " + describe_holds());
  if (state.restore || !state.complaint.empty()) lines.push_back(describe_next_boot());
  std::erase(lines, "");
  return lines;
}

void SnapshotStatus::print() const {
  print_field("Packages", describe_next_boot(), state.complaint.empty() ? Tone::Caution : Tone::Bad);
  if (const std::string undone = describe_undo(); !undone.empty()) {
    print_field("Undone", undone, Tone::Bad);
    const Strings& all = state.undo->settings;
    const auto shown = std::span(all).first(std::min(all.size(), kMaxShownSettings));
    print_field("Went back", format_text("{}{}", fmt::join(shown, " "),
                                         shown.size() < all.size() ? " and more; see --json" : ""));
    for (const std::string& line : state.undo->leftovers) print_field("Left over", line, Tone::Caution);
    if (state.find(state.undo->failed_root) != nullptr)
      print_field("Failed root", format_text("kept as snapshot {}", state.undo->failed_root));
  }
  print_field("Held back", describe_holds(), Tone::Caution);
  print_field("Warning", warning, Tone::Caution);
}

void SnapshotStatus::add_to(Json& json) const {
  if (const snapshot::Snapshot* pending = state.pending()) {
    json["changeOnTrial"] = {{"change", pending->cause}, {"snapshot", pending->number}};
    if (!state.complaint.empty()) json["changeOnTrial"]["failure"] = state.complaint;
  }
  if (state.restore) json["restoring"] = state.restore->snapshot;
  if (const auto& undo = state.undo; undo && !undo->is_superseded) {
    json["undone"] = {
        {"time", undo->time},         {"change", undo->change},          {"cause", undo->cause},
        {"snapshot", undo->snapshot}, {"failedRoot", undo->failed_root}, {"files", undo->settings}};
    if (!undo->leftovers.empty()) json["undone"]["leftovers"] = undo->leftovers;
  }
  for (const snapshot::Hold& hold : holds)
    json["heldBack"].push_back({{"package", hold.package}, {"version", hold.version}});
  if (!warning.empty()) json["warnings"].push_back(warning);
}

std::vector<Diagnosis> diagnose_snapshots(const Options& options) {
  const Path root = options.root.value_or("/");
  const bool is_on_btrfs = snapshot::is_on_btrfs(root);
  if (are_snapshots_enabled(options)) {
    try {
      snapshot::Settings::read(options.config_directory());
      if (!is_on_btrfs) throw Error("the root is not on Btrfs; run 'tallyctl snapshot disable'");
      snapshot::check_layout(root);
      return {};
    } catch (const Error& error) {
      return {
          {Severity::Problem, format_text("apt stops, since it can take no snapshot: {}", error.what()), ""}};
    }
  }
  // On a device, the updater covers the root.
  if (!std::filesystem::exists(root / "var/lib/dpkg/status") ||
      std::filesystem::exists(options.config_directory() / "update.toml"))
    return {};
  constexpr const char* kConsequence =
      "only kernels are covered: an upgrade that breaks another package is not undone";
  if (is_on_btrfs)
    return {{Severity::Advice, format_text("snapshots are off, so {}", kConsequence),
             "run 'tallyctl snapshot enable'"}};
  return {{Severity::Advice, format_text("the root is not on Btrfs, so {}", kConsequence), ""}};
}

}  // namespace tally
