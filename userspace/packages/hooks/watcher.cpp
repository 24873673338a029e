#include "userspace/packages/hooks/watcher.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/syscall.h>
#include <syslog.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

#include "userspace/files/lock.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/packages/hooks/front_end.hpp"
#include "userspace/packages/hooks/run.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally::snapshot {
namespace {

// Leaves apt's terminal and pipes, which whoever has started apt may be waiting to see closed.
void detach(int kept_descriptor) {
  ::setsid();
  checked_call(::dup2(kept_descriptor, STDIN_FILENO), "cannot detach from", "apt");
  ::closefrom(STDOUT_FILENO);
  checked_call(::open("/dev/null", O_WRONLY), "cannot open", "/dev/null");
  if (sd_journal_stream_fd("tallyboot", LOG_INFO, 0) != STDERR_FILENO) ::dup2(STDOUT_FILENO, STDERR_FILENO);
  ::fcntl(STDERR_FILENO, F_SETFD, 0);
}

void watch_run(const Target& target, Session* session, const Descriptor& front_end, pid_t process) {
  detach(front_end.get());
  const Path mark = target.in_root(format_text("/run/tallyboot/apt-{}", process));
  // unattended-upgrades runs dpkg many times, and one watcher is enough.
  const auto lock = try_lock_state(mark);
  if (!lock) return;
  for (pollfd ended{STDIN_FILENO, POLLIN, 0}; ::poll(&ended, 1, -1) < 0 && errno == EINTR;) {
  }
  std::filesystem::remove_all(mark);
  if (!find_front_end(target).process) end_run(target);
  if (session == nullptr || !are_snapshots_enabled(target) || is_shutting_down(session->host->systemd))
    return;
  bool is_unjudged = false;
  session->with_snapshots([&](Snapshots& snapshots) {
    is_unjudged = snapshots.state().run == Run::Apt && !find_front_end(target).process;
  });
  if (is_unjudged) judge_run(*session);
  session->with_snapshots([](Snapshots& snapshots) { snapshots.maintain(); });
}

}  // namespace

void start_watcher(const Target& target, Session* session, pid_t process) {
  const Descriptor front_end(static_cast<int>(::syscall(SYS_pidfd_open, process, 0)));
  if (front_end.get() < 0 || std::fflush(stdout) != 0 || ::fork() != 0) return;
  try {
    watch_run(target, session, front_end, process);
  } catch (const std::exception& error) {
    log(Priority::Error, error.what());
  }
  ::_exit(0);
}

}  // namespace tally::snapshot
