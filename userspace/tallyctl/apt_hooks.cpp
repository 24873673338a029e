// What apt runs before and after dpkg.
#include <fcntl.h>
#include <poll.h>
#include <sys/syscall.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

#include "shared/unicode.hpp"
#include "userspace/health/checks.hpp"
#include "userspace/health/verdict.hpp"
#include "userspace/platform/journal.hpp"
#include "userspace/platform/lock.hpp"
#include "userspace/platform/process.hpp"
#include "userspace/platform/real_root.hpp"
#include "userspace/tallyctl/snapshot_session.hpp"
#include "userspace/tallyctl/verbs.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

// Services that dpkg has restarted get this long to come up.
constexpr Duration kChecksAfterDpkg = 30s;
constexpr size_t kMaxCommandBytes = 100;

// A chroot has a copy of the settings, and no say in how the machine boots.
bool hooks_apply(const Options& options) {
  return are_snapshots_enabled(options) && (options.root || is_real_root());
}

// Returns the program that holds dpkg's lock for front ends, such as apt or unattended-upgrade.
std::optional<pid_t> find_front_end(const Options& options) {
  const auto file = Descriptor::open(options.in_root("/var/lib/dpkg/lock-frontend"), O_RDONLY);
  struct flock lock {};
  lock.l_type = F_WRLCK;
  if (!file || ::fcntl(file->get(), F_GETLK, &lock) != 0 || lock.l_type == F_UNLCK || lock.l_pid <= 0)
    return std::nullopt;
  return lock.l_pid;
}

// Returns a text such as "apt install nginx". It leaves out the options, which may hold a proxy's password.
std::string describe_command(std::optional<pid_t> process) {
  const auto file = Descriptor::open(format_text("/proc/{}/cmdline", process.value_or(0)), O_RDONLY);
  const auto bytes = file ? file->read(kMaxSettingsBytes) : file.failure();
  std::string command;
  for (const std::string_view word : split(bytes ? std::string_view(*bytes) : "", '\0')) {
    const std::string name = Path(word).filename();
    if (word.starts_with('-') || contains(word, "::") || (command.empty() && name.starts_with("python")))
      continue;
    if (command.size() + name.size() > kMaxCommandBytes) return command + " ...";
    append_words(command, printable(name));
  }
  return command.empty() ? "apt" : command;
}

Findings check_health(SnapshotSession& session) {
  const HealthSettings health = read_health_settings(session.options.config_directory());
  const HistoryFile history(session.options.state_directory());
  Checks checks(health, health.needs_systemd() ? &session.systemd : nullptr,
                [&] { return history.read().failed_on_last_good_boot; });
  const auto evaluate = [&](Duration time_left) {
    Findings findings = checks.evaluate(time_left);
    // apt may itself be a part of start-up, which then cannot end before this does.
    std::erase_if(findings.all, [](const Finding& finding) { return finding.check == "start-up"; });
    return findings;
  };
  return await_verdict(evaluate, {session.clock.now() + std::min(health.deadline, kChecksAfterDpkg), 0s},
                       session.clock);
}

// Ends the run, judges it, and acts on a failure as the settings say.
void judge_run(SnapshotSession& session) {
  std::optional<uint32_t> number;
  session.with_guard([&](snapshot::Guard& guard, snapshot::Store& store) {
    guard.end_apt_run();
    if (store.state.pending() != nullptr && !store.state.restore) number = store.state.pending()->number;
  });
  if (!number) return;
  const CommandResult shell = run_command({"/bin/sh", "-c", ":"}, kChecksAfterDpkg);
  const std::string fault =
      shell.failure ? "no program starts: /bin/sh " + shell.cause() : check_health(session).cause();
  // During a shutdown, units stop without any fault of the packages.
  if (!fault.empty() && is_shutting_down(session.systemd)) return;
  const bool goes_back = !fault.empty() && session.settings.on_failure == snapshot::AfterFailedChecks::Reboot;
  session.with_guard([&](snapshot::Guard& guard, snapshot::Store& store) {
    store.state.complaint = fault.substr(0, kMaxCauseBytes);
    store.save();
    if (goes_back) guard.request_restore(*number, "the checks after dpkg failed: " + store.state.complaint);
  });

  if (fault.empty())
    return log(
        Priority::Info,
        format_text(
            "tallyboot: the health checks pass. The next boot is a trial; snapshot {} is its fallback.",
            *number));
  log(Priority::Error, "tallyboot: the health checks FAIL: " + fault);
  if (!goes_back) {
    return log(
        Priority::Error,
        format_text("tallyboot: if they also fail after a reboot, the machine goes back to snapshot {0}. "
                    "'tallyctl snapshot restore {0}' spares it the tries.",
                    *number));
  }
  log(Priority::Error, format_text("tallyboot: rebooting, to go back to snapshot {}.", *number));
  // An orderly shutdown starts programs too.
  shell.failure ? session.systemd.force_reboot() : session.systemd.reboot();
}

// Leaves apt's terminal and pipes, which whoever has started apt may be waiting to see closed.
void detach(int kept_descriptor) {
  ::setsid();
  checked_call(::dup2(kept_descriptor, STDIN_FILENO), "cannot detach from", "apt");
  ::closefrom(STDOUT_FILENO);
  checked_call(::open("/dev/null", O_WRONLY), "cannot open", "/dev/null");
  if (sd_journal_stream_fd("tallyboot", LOG_INFO, 0) != STDERR_FILENO) ::dup2(STDOUT_FILENO, STDERR_FILENO);
  ::fcntl(STDERR_FILENO, F_SETFD, 0);
}

// This process was loaded before dpkg ran, and so still works when the hook after dpkg cannot start.
void watch_run(SnapshotSession& session, const Descriptor& front_end, pid_t process) {
  detach(front_end.get());
  const Path mark = session.options.in_root(format_text("/run/tallyboot/apt-{}", process));
  // unattended-upgrades runs dpkg many times, and one watcher is enough.
  const auto lock = try_lock_state(mark);
  if (!lock) return;
  for (pollfd ended{STDIN_FILENO, POLLIN, 0}; ::poll(&ended, 1, -1) < 0 && errno == EINTR;) {
  }
  std::filesystem::remove_all(mark);
  if (!are_snapshots_enabled(session.options) || is_shutting_down(session.systemd)) return;
  bool is_unjudged = false;
  session.with_guard([&](snapshot::Guard& /*guard*/, snapshot::Store& store) {
    is_unjudged = store.state.run == snapshot::Run::Apt && !find_front_end(session.options);
  });
  if (is_unjudged) judge_run(session);
  session.with_guard([](snapshot::Guard& guard, snapshot::Store& /*store*/) { guard.tidy(); });
}

void start_watcher(SnapshotSession& session, pid_t process) {
  const Descriptor front_end(static_cast<int>(::syscall(SYS_pidfd_open, process, 0)));
  if (front_end.get() < 0 || std::fflush(stdout) != 0 || ::fork() != 0) return;
  try {
    watch_run(session, front_end, process);
  } catch (const std::exception& error) {
    log(Priority::Error, error.what());
  }
  ::_exit(0);
}

}  // namespace

void run_before_dpkg(const Options& options) try {
  if (!hooks_apply(options)) return;
  const auto front_end = find_front_end(options);
  SnapshotSession session(options);
  session.with_guard([&](snapshot::Guard& guard, snapshot::Store& /*store*/) {
    const auto snapshot = guard.begin(snapshot::Run::Apt, describe_command(front_end));
    log(Priority::Info, format_text("tallyboot: snapshot {}, from before '{}', can undo this run.",
                                    snapshot.number, snapshot.cause));
  });
  reboot_on_panic(options);
  if (front_end) start_watcher(session, *front_end);
} catch (const std::exception& exception) {
  const Error error = Error::from(exception);
  throw Error(error.code(), format_text("apt stops, since this run could not be undone: {}\n"
                                        "To go on without snapshots, run 'tallyctl snapshot disable'.",
                                        error.what()));
}

void run_after_dpkg(const Options& options) try {
  if (!hooks_apply(options)) return;
  SnapshotSession session(options);
  judge_run(session);
} catch (const std::exception& error) {
  log(Priority::Error, format_text("tallyboot: cannot judge this run: {}", error.what()));
}

}  // namespace tally
