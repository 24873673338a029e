#include "userspace/packages/session.hpp"

#include <fcntl.h>

#include "userspace/linux/journal.hpp"
#include "userspace/linux/package_locks.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/packages/layout.hpp"

namespace tally::snapshot {
namespace {

// Debian's dracut calls no hook, so ours is called here.
constexpr const char* kRebuildScript = R"(PATH=$PATH:/usr/sbin:/sbin
if command -v mkinitramfs >/dev/null; then exec update-initramfs -u -k "$0"; fi
dracut --quiet --force "/boot/initrd.img-$0" "$0" && /etc/initramfs/post-update.d/tallyboot "$0")";

void rebuild_initramfs(const Target& target) {
  if (target.root) throw Error("the initramfs has no restore agent yet; run this on the system itself");
  log(Priority::Info, "Adding the restore agent to the initramfs of " + running_version() + ".");
  const CommandResult result =
      run_command({"sh", "-c", kRebuildScript, running_version()}, std::chrono::minutes(30));
  if (result.failure) throw Error("cannot build the initramfs: it " + result.cause());
}

}  // namespace

bool are_snapshots_enabled(const Target& target) {
  return std::filesystem::exists(target.config_directory() / kSettingsFile);
}

void reboot_on_panic(const Target& target) {
  constexpr const char* kPanicSeconds = "/proc/sys/kernel/panic";
  if (target.root) return;
  const auto file = Descriptor::open(kPanicSeconds, O_RDONLY);
  const auto present = file ? file->read(1) : file.failure();
  if (present && *present != "0") return;
  const auto writable = Descriptor::open(kPanicSeconds, O_WRONLY);
  if (!writable || !writable->write("10\n"))
    log(Priority::Warning, "cannot set kernel.panic, so a panic before the next boot would hang the machine");
}

std::optional<UndoOutcome> judge_undo(const Target& target, const FailedChecks& failing) {
  constexpr Duration kLongestWaitForDpkg = std::chrono::minutes(15);
  if (!are_snapshots_enabled(target)) return std::nullopt;
  Session session(target);
  if (const State state = Store(session.btrfs).state();
      !state.restore && !(state.undo && state.undo->awaits_verdict))
    return std::nullopt;
  // apt takes its own lock before the store's, and so must this.
  Clock& clock = session.host->clock;
  const Duration end = clock.now() + kLongestWaitForDpkg;
  std::optional<Descriptor> lock;
  while (!(lock = try_lock_dpkg(target.in_root("/"))) && clock.now() < end)
    clock.sleep(std::chrono::seconds(1));
  std::optional<UndoOutcome> outcome;
  session.with_snapshots([&](Snapshots& snapshots) {
    outcome = snapshots.judge_undo(failing, lock ? Dpkg::KeptOut : Dpkg::AtWork);
    snapshots.maintain();
  });
  return outcome;
}

Session::Session(const Target& chosen, Settings given)
    : target(chosen), settings(given), btrfs(chosen.root.value_or("/")), host(chosen) {}

void Session::with_snapshots(const std::function<void(Snapshots&)>& action) {
  BootPartitions partitions = target.partitions();
  const Path root = target.root.value_or("/");
  const System system{root, running_version(), separate_boot(root, partitions),
                      [this] { rebuild_initramfs(target); }};
  Changes changes(Changes::Mode::Real);
  Store store(btrfs, target.state_directory() / kSnapshotStateCopy);
  Snapshots snapshots(store, *host, system, settings, changes);
  action(snapshots);
  for (const std::string& note : changes.notes) log(Priority::Info, note);
  for (const std::string& warning : changes.warnings) log(Priority::Warning, warning);
}

}  // namespace tally::snapshot
