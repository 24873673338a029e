#include "userspace/programs/tallyctl/snapshot_session.hpp"

#include <fcntl.h>

#include "userspace/linux/journal.hpp"
#include "userspace/linux/package_locks.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/packages/layout.hpp"

namespace tally {
namespace {

// Debian's dracut calls no hook, so ours is called here.
constexpr const char* kRebuildScript = R"(PATH=$PATH:/usr/sbin:/sbin
if command -v mkinitramfs >/dev/null; then exec update-initramfs -u -k "$0"; fi
dracut --quiet --force "/boot/initrd.img-$0" "$0" && /etc/initramfs/post-update.d/tallyboot "$0")";

void rebuild_initramfs(const Options& options) {
  if (options.root) throw Error("the initramfs has no restore agent yet; run this on the system itself");
  log(Priority::Info, "Adding the restore agent to the initramfs of " + running_version() + ".");
  const CommandResult result =
      run_command({"sh", "-c", kRebuildScript, running_version()}, std::chrono::minutes(30));
  if (result.failure) throw Error("cannot build the initramfs: it " + result.cause());
}

}  // namespace

bool are_snapshots_enabled(const Options& options) {
  return std::filesystem::exists(options.config_directory() / snapshot::kSettingsFile);
}

void reboot_on_panic(const Options& options) {
  constexpr const char* kPanicSeconds = "/proc/sys/kernel/panic";
  if (options.root) return;
  const auto file = Descriptor::open(kPanicSeconds, O_RDONLY);
  const auto present = file ? file->read(1) : file.failure();
  if (present && *present != "0") return;
  const auto writable = Descriptor::open(kPanicSeconds, O_WRONLY);
  if (!writable || !writable->write("10\n"))
    log(Priority::Warning, "cannot set kernel.panic, so a panic before the next boot would hang the machine");
}

std::optional<UndoOutcome> judge_undo(const Options& options, const FailedChecks& failing) {
  constexpr Duration kLongestWaitForDpkg = std::chrono::minutes(15);
  if (!are_snapshots_enabled(options)) return std::nullopt;
  SnapshotSession session(options);
  if (const snapshot::State state = snapshot::Store(session.btrfs).state;
      !state.restore && !(state.undo && state.undo->awaits_verdict))
    return std::nullopt;
  // apt takes its own lock before the store's, and so must this.
  Clock& clock = session.host->clock;
  const Duration end = clock.now() + kLongestWaitForDpkg;
  std::optional<Descriptor> lock;
  while (!(lock = try_lock_dpkg(options.in_root("/"))) && clock.now() < end)
    clock.sleep(std::chrono::seconds(1));
  std::optional<UndoOutcome> outcome;
  session.with_guard([&](snapshot::Guard& guard, snapshot::Store& /*store*/) {
    outcome = guard.judge_undo(failing, lock ? snapshot::Dpkg::KeptOut : snapshot::Dpkg::AtWork);
    guard.tidy();
  });
  return outcome;
}

SnapshotSession::SnapshotSession(const Options& chosen, snapshot::Settings given)
    : options(chosen), settings(given), btrfs(chosen.root.value_or("/")), host(chosen) {}

void SnapshotSession::with_guard(const std::function<void(snapshot::Guard&, snapshot::Store&)>& action) {
  BootPartitions partitions = options.partitions();
  const Path root = options.root.value_or("/");
  const snapshot::System system{root, running_version(), snapshot::separate_boot(root, partitions),
                                [this] { rebuild_initramfs(options); }};
  Changes changes(Changes::Mode::Real);
  snapshot::Store store(btrfs, options.state_directory() / kSnapshotStateCopy);
  snapshot::Guard guard(store, *host, system, settings, changes);
  action(guard, store);
  for (const std::string& note : changes.notes) log(Priority::Info, note);
  for (const std::string& warning : changes.warnings) log(Priority::Warning, warning);
}

}  // namespace tally
