// The `mirror` verbs, which keep the ESPs of mirrored disks in step.
#include "userspace/programs/tallyctl/mirrors.hpp"

#include "userspace/esp/mirrors/mirrors.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/report/mirror_states.hpp"

namespace tally {
namespace {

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
  auto list = MirrorList::read(mirror_list_path(options));
  if (!list) throw Error(ErrorCode::NotFound, "the ESP has no mirror; 'tallyctl mirror add DEVICE' adds one");
  return std::move(*list);
}

}  // namespace

void with_mirrors(const Options& options, WriteContext& context, const std::function<void()>& action) {
  const auto attempt = [&](const std::function<void(Mirrors, const MirrorList&)>& step) {
    try {
      const auto list =
          may_have_mirrors(options) ? MirrorList::read(mirror_list_path(options)) : std::nullopt;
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
    MirrorList list = MirrorList::read(mirror_list_path(options)).value_or(MirrorList());
    mirrors.add(list, gpt_partition_of(device).uuid);
    context.changes.write(mirror_list_path(options), list.serialize());
  });
}

void remove_mirror(const Options& options, const std::string& esp) {
  change_files(options, [&](WriteContext& context) {
    MirrorList list = require_list(options);
    open_mirrors(options, context).remove(list, esp.starts_with('/') ? gpt_partition_of(esp).uuid : esp);
    context.changes.write(mirror_list_path(options), list.serialize());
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
  for (const MirrorState& state : read_mirror_states(options)) {
    json.push_back({{"uuid", state.uuid}, {"state", state.word()}});
    if (state.device) json.back()["device"] = *state.device;
    if (options.format == Format::Text)
      print_line(format_text("{}  {:<8} {}", state.uuid, state.word(), state.device.value_or("-").native()));
  }
  if (options.format != Format::Text) return print_json(json, options.format);
  if (json.empty()) print_line("The ESP has no mirror.");
}

}  // namespace tally
