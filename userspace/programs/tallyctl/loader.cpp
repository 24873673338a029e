// The verbs that install, update and remove the loader.
#include "userspace/packages/setup.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/programs/tallyctl/write_context.hpp"

namespace tally {

void install_loader(const Options& options, const std::optional<Path>& loader, EnableSnapshots snapshots) {
  const auto install = [&](WriteContext& context) { set_up_loader(options, context, loader); };
  change_files(options, install, [&](Changes& changes) {
    if (snapshots == EnableSnapshots::WhereTheyWork && is_running_system(options))
      snapshot::enable_snapshots_by_default(options, changes);
  });
}

void update_loader(const Options& options, const std::optional<Path>& loader) {
  change_files(options, [&](WriteContext& context) { renew_loader(options, context, loader); });
}

void remove_loader(const Options& options, Removal removal) {
  const auto remove = [&](WriteContext& context) { take_loader_down(options, context, removal); };
  change_files(options, remove, [&](Changes& changes) { forget_system(options, changes); });
}

void run_loader_unit(const Options& options, bool has_booted) {
  std::optional<std::string> failure;
  change_files(options, [&](WriteContext& context) {
    failure = maintain_loader(options, context, has_booted ? Moment::AfterStartup : Moment::Shutdown);
  });
  if (failure) ThisHost(options)->notify({EventKind::Fallback, {*failure}});
}

}  // namespace tally
