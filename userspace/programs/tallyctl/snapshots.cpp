// The `snapshot` verbs.
#include "userspace/packages/layout.hpp"
#include "userspace/packages/session.hpp"
#include "userspace/packages/setup.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"

namespace tally {
namespace {

using snapshot::Session;
using snapshot::Snapshots;

constexpr size_t kMaxNoteBytes = 200;

void with_snapshots(const Options& options, const std::function<void(Snapshots&)>& action) {
  if (!snapshot::are_snapshots_enabled(options))
    throw Error(ErrorCode::NotFound, "snapshots are off; run 'tallyctl snapshot enable'");
  Session(options).with_snapshots(action);
}

void print_outcome(const Options& options, const Json& json, const Strings& lines) {
  if (options.format != Format::Text) return print_json(json, options.format);
  if (options.quiet) return;
  for (const std::string& line : lines) print_line(line);
}

std::string describe_role(const snapshot::State& state, const snapshot::Snapshot& snapshot) {
  if (state.restore && state.restore->snapshot == snapshot.number) return "next boot";
  if (snapshot.role == snapshot::Role::Kept && &snapshot == state.last_good()) return "last good";
  return snapshot::kRoles[snapshot.role];
}

}  // namespace

void enable_snapshots(const Options& options) {
  snapshot::turn_snapshots_on(options);
  const Path file = options.config_directory() / snapshot::kSettingsFile;
  Strings uncovered;
  Strings lines{
      "Snapshots are on. If a run of apt breaks the machine, these go back:",
      "  /usr, /boot, /opt and /etc as far as packages have changed them, and the records of dpkg and apt.",
      "Homes, logs, databases, passwords and your own changes in /etc stay as they are."};
  for (const Path& path : snapshot::find_uncovered(options.root.value_or("/"))) {
    uncovered.push_back("/" / path);
    lines.push_back(uncovered.back() + " is outside the root's subvolume, and does not go back.");
  }
  lines.push_back("The settings are in " + file.string() + ".");
  print_outcome(options, {{"settings", file}, {"uncovered", uncovered}}, lines);
}

void disable_snapshots(const Options& options) {
  snapshot::delete_snapshots(options);
  print_outcome(options, Json::object(), {"Snapshots are off and deleted. Only kernels are covered."});
}

void list_snapshots(const Options& options) {
  if (!snapshot::are_snapshots_enabled(options))
    return print_outcome(options, Json::array(),
                         {"Snapshots are off; 'tallyctl snapshot enable' turns them on."});
  Session session(options);
  const snapshot::Store store(session.btrfs);
  Json json = Json::array();
  Strings lines;
  for (const snapshot::Snapshot& snapshot : store.state().snapshots) {
    const Path subvolume = session.btrfs.name_of(store.root_of(snapshot.number));
    json.push_back({{"number", snapshot.number},
                    {"time", snapshot.time},
                    {"state", snapshot::kRoles[snapshot.role]},
                    {"lastGood", &snapshot == store.state().last_good()},
                    {"cause", snapshot.cause},
                    {"subvolume", subvolume}});
    if (!snapshot.boot.entry.empty()) json.back()["entry"] = snapshot.boot.entry;
    lines.push_back(format_text("{:>4}  {}  {:<9}  {}  {}", snapshot.number, local_time_text(snapshot.time),
                                describe_role(store.state(), snapshot), subvolume.native(), snapshot.cause));
  }
  print_outcome(options, json, lines.empty() ? Strings{"There is no snapshot yet."} : lines);
}

void show_snapshot_diff(const Options& options, uint32_t number) {
  snapshot::Preview preview;
  with_snapshots(options, [&](Snapshots& snapshots) { preview = snapshots.preview(number); });
  Json json{{"packages", Json::array()}, {"files", Json::array()}};
  Strings lines;
  for (const auto& [package, now, then] : preview.packages) {
    json["packages"].push_back({{"package", package}, {"installed", now}, {"restored", then}});
    lines.push_back(format_text("{}: {} -> {}", package, now.empty() ? "not installed" : now,
                                then.empty() ? "not installed" : then));
  }
  for (const Path& path : preview.settings) json["files"].push_back(lines.emplace_back("/" / path));
  print_outcome(options, json,
                lines.empty() ? Strings{"A restore would change no package, and nothing in /etc."} : lines);
}

void create_snapshot(const Options& options, const std::string& note) {
  if (note.size() > kMaxNoteBytes)
    throw UsageError(format_text("a note may have up to {} bytes", kMaxNoteBytes));
  with_snapshots(options, [&](Snapshots& snapshots) {
    const auto snapshot = snapshots.begin(snapshot::Run::ByHand, note.empty() ? "a change by hand" : note);
    record_expectations(options);
    snapshot::reboot_on_panic(options);
    snapshots.maintain();
    print_outcome(
        options, {{"number", snapshot.number}},
        {format_text(
            "Snapshot {}, from before '{}', covers all changes until the next boot, which is a trial.",
            snapshot.number, snapshot.cause)});
  });
}

void restore_snapshot(const Options& options, std::optional<uint32_t> number) {
  with_snapshots(options, [&](Snapshots& snapshots) {
    if (!number) {
      snapshots.cancel_restore();
      return print_outcome(options, Json::object(), {"The next boot restores nothing."});
    }
    snapshots.request_restore(*number, "a restore was asked for");
    print_outcome(options, {{"number", *number}},
                  {format_text("The next boot goes back to snapshot {}.", *number)});
  });
}

void delete_snapshot(const Options& options, uint32_t number) {
  with_snapshots(options, [&](Snapshots& snapshots) { snapshots.remove(number); });
  print_outcome(options, {{"number", number}}, {format_text("Snapshot {} is deleted.", number)});
}

void lift_holds(const Options& options) {
  const Path root = options.root.value_or("/");
  const snapshot::Holds holds = snapshot::read_holds(root);
  snapshot::write_holds(root, {});
  Strings versions;
  for (const snapshot::Hold& hold : holds) versions.push_back(hold.text());
  print_outcome(
      options, {{"lifted", versions}},
      {holds.empty() ? "No version is held back." : "apt may install these again: " + describe(holds)});
}

void run_snapshot_unit(const Options& options) {
  if (snapshot::are_snapshots_enabled(options))
    with_snapshots(options, [](Snapshots& snapshots) { snapshots.maintain(); });
}

}  // namespace tally
