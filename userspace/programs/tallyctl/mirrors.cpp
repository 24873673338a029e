// The `mirror` verbs, which keep the ESPs of mirrored disks in step.
#include "userspace/programs/tallyctl/mirrors.hpp"

#include "userspace/esp/mirrors/mirrors.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"

namespace tally {
namespace {

Path list_path(const Options& options) {
  return options.config_directory() / "mirrors";
}

// Another ESP than this machine's has no mirrors here.
bool may_have_mirrors(const Options& options) {
  return !options.root && !options.esp_path && !options.dry_run;
}

Mirrors open_mirrors(const Options& options, WriteContext& context) {
  if (!may_have_mirrors(options)) throw UsageError("mirrors work only on the running system's own ESP");
  const Path& root = context.partitions[Partition::Esp].root();
  auto own = gpt_partition_at(root);
  if (!own) throw Error(ErrorCode::BadLayout, root.string() + " is not on a partition of a disk with a GPT");
  const bool has_options = options.boot_options(context.partitions, context.variables).has_value();
  return {context.partitions, std::move(*own),
          context.variables,  has_options ? Mirrors::BootOrder::HasEachMirror : Mirrors::BootOrder::LeftAlone,
          mount_esp,          context.changes};
}

MirrorList require_list(const Options& options) {
  auto list = MirrorList::read(list_path(options));
  if (!list) throw Error(ErrorCode::NotFound, "the ESP has no mirror; 'tallyctl mirror add DEVICE' adds one");
  return std::move(*list);
}

struct MirrorState {
  enum class Kind { InUse, InStep, Behind, Missing };

  std::string uuid;
  std::optional<Path> device;
  Kind kind;

  std::string_view word() const {
    constexpr std::array<std::string_view, 4> kWords{"in-use", "in-step", "behind", "missing"};
    return kWords.at(static_cast<size_t>(kind));
  }
};

std::vector<MirrorState> read_states(const Options& options) {
  const auto list = MirrorList::read(list_path(options));
  if (!list) return {};
  BootPartitions partitions = options.partitions();
  const Path& root = partitions[Partition::Esp].root();
  const std::set<std::string> behind = mirrors_behind(root);
  const std::string own = lower_case(gpt_partition_at(root).value_or(GptPartition()).uuid);
  std::vector<MirrorState> states;
  for (const std::string& uuid : list->esps) {
    MirrorState state{uuid, device_of_partition(uuid), MirrorState::Kind::InStep};
    if (behind.contains(uuid)) state.kind = MirrorState::Kind::Behind;
    if (!state.device) state.kind = MirrorState::Kind::Missing;
    if (uuid == own) state.kind = MirrorState::Kind::InUse;
    states.push_back(std::move(state));
  }
  return states;
}

}  // namespace

void with_mirrors(const Options& options, WriteContext& context, const std::function<void()>& action) {
  const auto attempt = [&](const std::function<void(Mirrors, const MirrorList&)>& step) {
    try {
      const auto list = may_have_mirrors(options) ? MirrorList::read(list_path(options)) : std::nullopt;
      if (list) step(open_mirrors(options, context), *list);
    } catch (const std::exception& error) {
      context.changes.warnings.push_back(format_text("the mirrors are not in step: {}", error.what()));
    }
  };
  attempt([](Mirrors mirrors, const MirrorList& list) { mirrors.catch_up(list); });
  action();
  attempt([](Mirrors mirrors, const MirrorList& list) { mirrors.spread(list, Mirrors::Copy::Careful); });
}

void add_mirror(const Options& options, const Path& device) {
  change_files(options, [&](WriteContext& context) {
    Mirrors mirrors = open_mirrors(options, context);
    MirrorList list = MirrorList::read(list_path(options)).value_or(MirrorList());
    mirrors.add(list, gpt_partition_of(device).uuid);
    context.changes.write(list_path(options), list.serialize());
  });
}

void remove_mirror(const Options& options, const std::string& esp) {
  change_files(options, [&](WriteContext& context) {
    MirrorList list = require_list(options);
    open_mirrors(options, context).remove(list, esp.starts_with('/') ? gpt_partition_of(esp).uuid : esp);
    context.changes.write(list_path(options), list.serialize());
  });
}

void sync_mirrors(const Options& options, bool is_forced) {
  const MirrorList list = require_list(options);
  change_files(options, [&](WriteContext& context) {
    Mirrors mirrors = open_mirrors(options, context);
    if (is_forced) mirrors.spread(list, Mirrors::Copy::Forced);
  });
  if (!mirrors_behind(options.partitions()[Partition::Esp].root()).empty())
    throw Error("a mirror is not in step");
}

void list_mirrors(const Options& options) {
  Json json = Json::array();
  for (const MirrorState& state : read_states(options)) {
    json.push_back({{"uuid", state.uuid}, {"state", state.word()}});
    if (state.device) json.back()["device"] = *state.device;
    if (options.format == Format::Text)
      print_line(format_text("{}  {:<8} {}", state.uuid, state.word(), state.device.value_or("-").native()));
  }
  if (options.format != Format::Text) return print_json(json, options.format);
  if (json.empty()) print_line("The ESP has no mirror.");
}

std::vector<Diagnosis> diagnose_mirrors(const Options& options) {
  std::vector<Diagnosis> found;
  for (const MirrorState& state : read_states(options)) {
    if (state.kind == MirrorState::Kind::Missing) {
      found.push_back({Severity::Problem, "the mirrored ESP " + state.uuid + " is missing",
                       "run 'tallyctl mirror remove " + state.uuid + "', and add the new disk's ESP"});
    } else if (state.kind == MirrorState::Kind::Behind) {
      found.push_back({Severity::Problem, "the mirrored ESP " + state.device->string() + " is out of date",
                       "run 'tallyctl mirror sync'"});
    }
  }
  return found;
}

}  // namespace tally
