#include "userspace/packages/state.hpp"

namespace tally::snapshot {
namespace {

constexpr int kStateVersion = 1;
constexpr StateFormat kSnapshotsFormat{size_t{16} * 1024 * 1024, OnDamage::Refuse,
                                       "'tallyctl snapshot disable' and 'enable' start afresh"};

Json key_json(const EntryKey& key) {
  return {{"id", key.id}, {"checksum", key.checksum}};
}

EntryKey to_key(const Json& json) {
  return {json.at("id"), number_at<uint32_t>(json, "checksum")};
}

template <typename Items, typename Convert>
Json list_json(const Items& items, const Convert& convert) {
  Json list = Json::array();
  for (const auto& item : items) list.push_back(convert(item));
  return list;
}

template <typename Items, typename Convert>
Items to_list(const Json& json, const Convert& convert) {
  Items items;
  for (const Json& item : json.get_ref<const Json::array_t&>()) items.insert(items.end(), convert(item));
  return items;
}

// These names become paths, which must stay inside the store.
std::string to_store_name(const Json& json) {
  std::string name = json;
  if (name.starts_with('/') || contains(name, ".")) throw Error("'" + name + "' names no subvolume");
  return name;
}

Json snapshot_json(const Snapshot& snapshot) {
  Json json{{"number", snapshot.number},
            {"time", snapshot.time},
            {"cause", snapshot.cause},
            {"role", kRoles[snapshot.role]},
            {"byHand", snapshot.is_by_hand},
            {"entry", snapshot.boot.entry},
            {"model", key_json(snapshot.boot.model)},
            {"modelText", snapshot.boot.model_text},
            {"systemEntries", list_json(snapshot.boot.system_entries, key_json)}};
  json.update(snapshot.unknown_fields);
  return json;
}

Snapshot to_snapshot(const Json& json) {
  JsonFields fields(json);
  Snapshot snapshot{fields.number<uint32_t>("number"), fields.number<int64_t>("time"), fields.at("cause"),
                    kRoles.read(fields.at("role")), fields.at("byHand")};
  snapshot.boot = {fields.at("entry"), to_key(fields.at("model")), fields.at("modelText"),
                   to_list<EntryKeys>(fields.at("systemEntries"), to_key)};
  snapshot.unknown_fields = fields.unread();
  return snapshot;
}

Json interval_json(const Interval& interval) {
  return {{"from", interval.from}, {"to", interval.to}, {"lastSnapshot", interval.last_snapshot}};
}

Interval to_interval(const Json& json) {
  return {to_store_name(json.at("from")), to_store_name(json.at("to")),
          number_at<uint32_t>(json, "lastSnapshot")};
}

Json restore_json(const Restore& restore) {
  Json json{{"snapshot", restore.snapshot},
            {"cause", restore.cause},
            {"phase", kRestorePhases[restore.phase]},
            {"failedRoot", restore.failed_root},
            {"afterPowerCut", restore.is_after_power_cut},
            {"redirected", restore.is_redirected},
            {"error", restore.error}};
  json.update(restore.unknown_fields);
  return json;
}

Restore to_restore(const Json& json) {
  JsonFields fields(json);
  Restore restore{fields.number<uint32_t>("snapshot"),
                  fields.at("cause"),
                  kRestorePhases.read(fields.at("phase")),
                  fields.number<uint32_t>("failedRoot"),
                  fields.at("afterPowerCut"),
                  fields.at("redirected"),
                  fields.at("error")};
  restore.unknown_fields = fields.unread();
  return restore;
}

Json undo_json(const Undo& undo) {
  Json json{{"time", undo.time},
            {"snapshot", undo.snapshot},
            {"failedRoot", undo.failed_root},
            {"change", undo.change},
            {"cause", undo.cause},
            {"settings", undo.settings},
            {"superseded", undo.is_superseded}};
  if (undo.awaits_verdict) json["awaitsVerdict"] = true;
  if (!undo.leftovers.empty()) json["leftovers"] = undo.leftovers;
  return json;
}

Undo to_undo(const Json& json) {
  return {number_at<int64_t>(json, "time"),
          number_at<uint32_t>(json, "snapshot"),
          number_at<uint32_t>(json, "failedRoot"),
          json.at("change"),
          json.at("cause"),
          json.at("settings").get<Strings>(),
          json.at("superseded"),
          json.value("awaitsVerdict", false),
          json.value("leftovers", Strings())};
}

State to_state(JsonFields& fields) {
  fields.require_version("version", kStateVersion);
  State state;
  state.last_number = fields.number<uint32_t>("lastNumber");
  state.last_mark = fields.number<uint32_t>("lastMark");
  state.snapshots = to_list<std::vector<Snapshot>>(fields.at("snapshots"), to_snapshot);
  state.intervals = to_list<std::vector<Interval>>(fields.at("intervals"), to_interval);
  state.mark = to_store_name(fields.at("mark"));
  state.run = kRuns.read(fields.at("run"));
  state.run_boot_id = fields.at("runBootId");
  state.failure = fields.at("complaint");
  state.armed = to_list<EntryKeys>(fields.at("armed"), to_key);
  fields.at("interrupted").get_to(state.interrupted);
  if (const Json* restore = fields.find("restore")) state.restore = to_restore(*restore);
  if (const Json* undo = fields.find("undo")) state.undo = to_undo(*undo);
  state.unknown_fields = fields.unread();
  if (state.restore && (state.find(state.restore->snapshot) == nullptr ||
                        (state.restore->phase == Restore::Phase::Copied && !state.undo)))
    throw Error("its restore is incomplete");
  return state;
}

}  // namespace

std::string Undo::describe() const {
  return format_text("'{}' was undone{}{}", change, cause.empty() ? "" : ": ", cause);
}

const Snapshot* State::find(uint32_t number) const {
  for (const Snapshot& snapshot : snapshots) {
    if (snapshot.number == number) return &snapshot;
  }
  return nullptr;
}

const Snapshot* State::last_good() const {
  for (auto snapshot = snapshots.rbegin(); snapshot != snapshots.rend(); ++snapshot) {
    if (snapshot->role != Role::Failed) return &*snapshot;
  }
  return nullptr;
}

const Snapshot* State::pending() const {
  const Snapshot* newest = last_good();
  return newest != nullptr && newest->role == Role::Pending ? newest : nullptr;
}

void State::end_trial() {
  for (Snapshot& snapshot : snapshots) {
    if (snapshot.role == Role::Pending) snapshot.role = Role::Kept;
  }
  failure.clear();
}

std::string State::serialize() const {
  Json json{{"version", kStateVersion},
            {"lastNumber", last_number},
            {"lastMark", last_mark},
            {"snapshots", list_json(snapshots, snapshot_json)},
            {"intervals", list_json(intervals, interval_json)},
            {"mark", mark},
            {"run", kRuns[run]},
            {"runBootId", run_boot_id},
            {"complaint", failure},
            {"armed", list_json(armed, key_json)},
            {"interrupted", interrupted}};
  if (restore) json["restore"] = restore_json(*restore);
  if (undo) json["undo"] = undo_json(*undo);
  json.update(unknown_fields);
  return dump_json(json) + "\n";
}

State State::parse(std::string_view text) {
  return read_json_object(text, to_state);
}

StateFile<State> State::file(const Path& path) {
  return {path, kSnapshotsFormat};
}

}  // namespace tally::snapshot
