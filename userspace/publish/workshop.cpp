#include "userspace/publish/workshop.hpp"

#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdio>

#include "userspace/files/file_system.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/files/scratch.hpp"
#include "userspace/files/tree.hpp"

namespace tally::update {
namespace {

// Returns the child's status. If a signal has ended it, the tools that it ran may still be writing, and this
// waits for those too.
int await_family(pid_t child, const sigset_t& signals) {
  int result = 0;
  for (int signal = 0; ::sigwait(&signals, &signal) == 0;) {
    if (signal != SIGCHLD && child > 0) ::kill(child, signal);
    int status = 0;
    pid_t ended = 0;
    while ((ended = ::waitpid(-1, &status, WNOHANG)) > 0) {
      if (ended == child) result = status;
      if (ended == child) child = 0;
    }
    if (ended < 0 || (child == 0 && WIFEXITED(result))) break;
  }
  return result;
}

// A run that is writing the output holds the lock.
void remove_half_written(const Path& output) try {
  const Path path = std::filesystem::weakly_canonical(std::filesystem::absolute(output));
  if (const auto lock = try_lock_directory(path.parent_path()))
    std::filesystem::remove(FileSystem::temporary_for(path));
} catch (const std::exception&) {
  return;
}

void work_in(const Path& directory, const std::function<void()>& work) try {
  ::setenv("TMPDIR", directory.c_str(), 1);
  // What is made must not depend on who makes it.
  ::umask(S_IWGRP | S_IWOTH);
  work();
} catch (const std::exception& exception) {
  const Error error = Error::from(exception);
  if (error.code() != ErrorCode::NoSpace || (!error.path().empty() && !is_within(error.path(), directory)))
    throw;
  throw Error(
      ErrorCode::NoSpace,
      format_text("TMPDIR, which is {}, is full; set it to a directory with room for three times the root",
                  directory.parent_path().native()));
}

}  // namespace

void in_workshop(const Path& output, const std::function<void()>& work) {
  sigset_t signals;
  sigset_t before;
  sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGCHLD}) sigaddset(&signals, signal);
  ::sigprocmask(SIG_BLOCK, &signals, &before);
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  static_cast<void>(std::signal(SIGCHLD, SIG_DFL));
  static_cast<void>(std::fflush(nullptr));
  int status = 0;
  {
    const Scratch scratch;
    const pid_t child = checked_call(::fork(), "cannot make", output);
    if (child == 0) {
      ::prctl(PR_SET_PDEATHSIG, SIGKILL);
      ::sigprocmask(SIG_SETMASK, &before, nullptr);
      return work_in((scratch / "").parent_path(), work);
    }
    status = await_family(child, signals);
  }
  if (WIFEXITED(status)) ::_exit(WEXITSTATUS(status));
  remove_half_written(output);
  static_cast<void>(std::raise(WTERMSIG(status)));
  ::sigprocmask(SIG_SETMASK, &before, nullptr);
  ::_exit(128 + WTERMSIG(status));
}

}  // namespace tally::update
