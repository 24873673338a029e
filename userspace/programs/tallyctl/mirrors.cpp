// The `mirror` verbs, which keep the ESPs of mirrored disks in step.
#include "userspace/setup/mirrors.hpp"

#include "userspace/esp/mirrors/mirrors.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/programs/tallyctl/write_context.hpp"
#include "userspace/setup/mirrors.hpp"

namespace tally {
namespace {

MirrorList require_list(const Options& options) {
  auto list = MirrorList::read(mirror_list_path(options));
  if (!list) throw Error(ErrorCode::NotFound, "the ESP has no mirror; 'tallyctl mirror add DEVICE' adds one");
  return std::move(*list);
}

}  // namespace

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
