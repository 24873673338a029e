// What apt, or dpkg alone, runs before and after it changes packages.
#include <fcntl.h>
#include <poll.h>
#include <sys/syscall.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

#include "shared/unicode.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/linux/package_locks.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/linux/real_root.hpp"
#include "userspace/programs/tallyctl/snapshot_session.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/trial/checks.hpp"
#include "userspace/trial/verdict.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

// Services that dpkg has restarted get this long to come up.
constexpr Duration kChecksAfterDpkg = 30s;
constexpr size_t kMaxCommandBytes = 100;

// A chroot has a copy of the settings, and no say in how the machine boots.
bool takes_snapshots(const Options& options) {
  return are_snapshots_enabled(options) && (options.root || is_real_root());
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

// dpkg alone takes its lock only after its hook, so the hook notes its process here.
constexpr const char* kLoneDpkgFile = "/run/tallyboot/lone-dpkg";

std::optional<pid_t> find_front_end(const Options& options) {
  const auto process = find_package_manager(options.in_root("/"));
  if (process > 0) return process;
  const auto noted = parse_decimal(read_file(options.in_root(kLoneDpkgFile), kMaxSettingsBytes).value_or(""));
  const auto lone = static_cast<pid_t>(noted.value_or(0));
  return describe_command(lone).starts_with("dpkg") ? std::optional(lone) : std::nullopt;
}

// This holds the packages and the command of the run, from its start until its end.
constexpr const char* kPackagesBeforeRun = "/run/tallyboot/packages-before-run";

// `tallyctl install` makes the first record, so a machine that does not use tallyboot has none.
void with_expectations(const Options& options, const std::function<void(const Expectations&)>& action) try {
  if (!is_running_system(options)) return;
  const ThisHost host(options);
  if (host.expectations().has_record()) action(host.expectations());
} catch (const std::exception& error) {
  log(Priority::Warning, format_text("tallyboot: cannot record what works now: {}", error.what()));
}

void begin_run(const Options& options, const std::string& command, bool has_snapshot) {
  with_expectations(options, [&](const Expectations& expectations) {
    LinuxFileSystem().make_directories(Path(kPackagesBeforeRun).parent_path());
    LinuxFileSystem().replace(
        kPackagesBeforeRun,
        dump_json({{"command", command}, {"packages", snapshot::installed_packages("/")}}));
    expectations.begin_run(has_snapshot);
  });
}

void end_run(const Options& options) {
  with_expectations(options, [](const Expectations& expectations) {
    const auto text = read_file(kPackagesBeforeRun, 256 * kMaxSettingsBytes);
    if (!text) return;
    const Json before = parse_json(*text);
    expectations.end_run(snapshot::find_removals(before.at("command"), before.at("packages"), "/"));
    LinuxFileSystem().erase(kPackagesBeforeRun);
  });
}

Findings check_health(SnapshotSession& session) {
  Host& host = *session.host;
  const HealthSettings health = session.host.read_settings();
  Checks checks(
      health, health.needs_systemd() ? &host.systemd : nullptr,
      [&] { return host.history.read().failed_on_last_good_boot; }, host.expectations);
  const auto evaluate = [&](Duration time_left) {
    Findings findings = checks.evaluate(time_left);
    // apt may itself be a part of start-up, which then cannot end before this does.
    std::erase_if(findings.all, [](const Finding& finding) { return finding.check == kStartupCheck; });
    return findings;
  };
  return await_verdict(evaluate, {host.clock.now() + std::min(health.deadline, kChecksAfterDpkg), 0s},
                       host.clock);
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
  if (!fault.empty() && is_shutting_down(session.host->systemd)) return;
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
  shell.failure ? session.host->systemd.force_reboot() : session.host->systemd.reboot();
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

// This process was loaded before dpkg ran, and so still works when the hook after dpkg cannot start, or apt
// leaves that out. `session` is null without a snapshot.
void watch_run(const Options& options, SnapshotSession* session, const Descriptor& front_end, pid_t process) {
  detach(front_end.get());
  const Path mark = options.in_root(format_text("/run/tallyboot/apt-{}", process));
  // unattended-upgrades runs dpkg many times, and one watcher is enough.
  const auto lock = try_lock_state(mark);
  if (!lock) return;
  for (pollfd ended{STDIN_FILENO, POLLIN, 0}; ::poll(&ended, 1, -1) < 0 && errno == EINTR;) {
  }
  std::filesystem::remove_all(mark);
  if (!find_front_end(options)) end_run(options);
  if (session == nullptr || !are_snapshots_enabled(options) || is_shutting_down(session->host->systemd))
    return;
  bool is_unjudged = false;
  session->with_guard([&](snapshot::Guard& /*guard*/, snapshot::Store& store) {
    is_unjudged = store.state.run == snapshot::Run::Apt && !find_front_end(options);
  });
  if (is_unjudged) judge_run(*session);
  session->with_guard([](snapshot::Guard& guard, snapshot::Store& /*store*/) { guard.tidy(); });
}

void start_watcher(const Options& options, SnapshotSession* session, pid_t process) {
  const Descriptor front_end(static_cast<int>(::syscall(SYS_pidfd_open, process, 0)));
  if (front_end.get() < 0 || std::fflush(stdout) != 0 || ::fork() != 0) return;
  try {
    watch_run(options, session, front_end, process);
  } catch (const std::exception& error) {
    log(Priority::Error, error.what());
  }
  ::_exit(0);
}

// Returns the session that has taken it. Nobody would see an unattended run stop, and the security fixes with
// it, so that goes on without a snapshot. So does dpkg alone, which is what mends a machine.
std::unique_ptr<SnapshotSession> take_snapshot(const Options& options, const std::string& command) try {
  auto session = std::make_unique<SnapshotSession>(options);
  session->with_guard([&](snapshot::Guard& guard, snapshot::Store& /*store*/) {
    const auto snapshot = guard.begin(snapshot::Run::Apt, command);
    log(Priority::Info, format_text("tallyboot: snapshot {}, from before '{}', can undo this run.",
                                    snapshot.number, snapshot.cause));
  });
  reboot_on_panic(options);
  return session;
} catch (const std::exception& exception) {
  const Error error = Error::from(exception);
  if (command.starts_with("dpkg")) {
    log(Priority::Warning, format_text("tallyboot: dpkg goes on without a snapshot: {}", error.what()));
    return nullptr;
  }
  if (!command.starts_with("unattended-upgrade") || error.code() == ErrorCode::Busy) {
    throw Error(error.code(), format_text("apt stops, since this run could not be undone: {}\n"
                                          "To go on without snapshots, run 'tallyctl snapshot disable'.",
                                          error.what()));
  }
  const std::string message = format_text("'{}' goes on without a snapshot: {}", command, error.what());
  log(Priority::Warning, "tallyboot: " + message);
  // It runs dpkg many times, and one mail a day is enough.
  const Path mark = options.in_root(format_text("/run/tallyboot/unprotected-{}", std::time(nullptr) / 86400));
  if (std::filesystem::create_directories(mark))
    ThisHost(options)->notify({EventKind::Unprotected, {message}});
  return nullptr;
}

}  // namespace

void run_before_dpkg(const Options& options, std::optional<pid_t> lone_dpkg) {
  // That dpkg will not get the lock, and the run is another's.
  if (lone_dpkg && find_front_end(options)) return;
  if (lone_dpkg && is_running_system(options)) {
    LinuxFileSystem().make_directories(Path(kLoneDpkgFile).parent_path());
    LinuxFileSystem().replace(kLoneDpkgFile, std::to_string(*lone_dpkg));
  }
  const auto front_end = find_front_end(options);
  const std::string command = describe_command(front_end);
  const auto session = takes_snapshots(options) ? take_snapshot(options, command) : nullptr;
  begin_run(options, command, session != nullptr);
  if (front_end && (session || (!options.root && exists(Path(kPackagesBeforeRun)))))
    start_watcher(options, session.get(), *front_end);
}

void run_after_dpkg(const Options& options, std::optional<pid_t> lone_dpkg) try {
  if (lone_dpkg && find_front_end(options).value_or(*lone_dpkg) != lone_dpkg) return;
  end_run(options);
  if (!takes_snapshots(options)) return;
  SnapshotSession session(options);
  judge_run(session);
} catch (const std::exception& error) {
  log(Priority::Error, format_text("tallyboot: cannot judge this run: {}", error.what()));
}

}  // namespace tally
