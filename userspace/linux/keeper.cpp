// All but `Keeper::start` runs after a fork of a program with threads, and so allocates nothing.
#include "userspace/linux/keeper.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <csignal>

namespace tally {
namespace {

struct CommandLaunch {
  char** arguments;
  const CommandPlace& place;
  int input;
  int output;
  int errors;
};

bool protect_root(const std::vector<Path>& writable) {
  if (::unshare(CLONE_NEWNS) != 0 || ::mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr) != 0)
    return false;
  for (const Path& path : writable) {
    if (::mount(path.c_str(), path.c_str(), nullptr, MS_REC | MS_BIND, nullptr) != 0 && errno != ENOENT)
      return false;
  }
  return ::mount(nullptr, "/", nullptr, MS_REMOUNT | MS_BIND | MS_RDONLY, nullptr) == 0;
}

// It returns only on failure.
void exec_command(const CommandLaunch& launch) {
  // systemd starts services with SIGPIPE ignored, which breaks shell pipelines.
  for (int number = 1; number < NSIG; ++number) ::signal(number, SIG_DFL);
  sigset_t none{};
  const bool is_ready = ::sigemptyset(&none) == 0 && ::pthread_sigmask(SIG_SETMASK, &none, nullptr) == 0 &&
                        ::setpgid(0, 0) == 0 && ::prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 &&
                        ::dup2(launch.input, STDIN_FILENO) >= 0 &&
                        ::dup2(launch.output, STDOUT_FILENO) >= 0 &&
                        ::dup2(launch.errors, STDERR_FILENO) >= 0 &&
                        (launch.place.writable.empty() || protect_root(launch.place.writable)) &&
                        (launch.place.directory.empty() || ::chdir(launch.place.directory.c_str()) == 0);
  if (is_ready) ::execvp(launch.arguments[0], launch.arguments);
}

// Returns whether there was a child to kill. Orphans that left the command's group become children too.
bool kill_children() {
  std::array<char, 4096> list{};
  const int file = ::open("/proc/thread-self/children", O_RDONLY);
  const ssize_t size = ::read(file, list.data(), list.size());
  ::close(file);
  const char* end = list.data() + std::max<ssize_t>(size, 0);
  for (const char* next = list.data(); next < end;) {
    pid_t child = 0;
    next = std::from_chars(next, end, child).ptr + 1;
    // A number without its space was cut short by the buffer.
    if (child > 0 && next <= end) ::kill(child, SIGKILL);
  }
  return size > 0;
}

void end_descendants(pid_t command) {
  ::kill(-command, SIGKILL);
  ::kill(command, SIGKILL);
  while (::waitpid(-command, nullptr, 0) > 0) {
  }
  while (kill_children() && ::wait(nullptr) > 0) {
  }
}

// Every signal is blocked when this is called.
void keep_command(pid_t parent, const CommandLaunch& launch, Keeper::Report& report) {
  // A signal to this program by its name, or by its process group, must not hit the keeper too.
  ::prctl(PR_SET_NAME, "(keeper)");
  ::setpgid(0, 0);
  ::signal(SIGCHLD, SIG_DFL);
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  ::prctl(PR_SET_PDEATHSIG, SIGTERM);
  if (::getppid() != parent) return;

  const pid_t command = ::fork();
  if (command == 0) exec_command(launch);
  if (command <= 0) {
    report.start_error = errno;
    report.own_signal = 0;
    return;
  }
  sigset_t awaited{};
  ::sigemptyset(&awaited);
  ::sigaddset(&awaited, SIGCHLD);
  ::sigaddset(&awaited, SIGTERM);
  while (::sigwaitinfo(&awaited, nullptr) != SIGTERM) {
    int status = 0;
    for (pid_t ended = 0; (ended = ::waitpid(-1, &status, WNOHANG)) > 0;) {
      if (ended != command) continue;
      report.wait_status = status;
      report.own_signal = 0;
      // A command that was killed has had no chance to stop what it started.
      if (WIFSIGNALED(status)) end_descendants(command);
      return;
    }
  }
  report.own_signal = SIGTERM;
  end_descendants(command);
}

}  // namespace

Result<Keeper> Keeper::start(const std::vector<std::string>& command, const CommandPlace& place, int input,
                             int output, int errors) {
  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (const std::string& word : command) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);

  void* memory = ::mmap(nullptr, sizeof(Report), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return errno_failure();
  const std::shared_ptr<Report> report(static_cast<Report*>(memory),
                                       [](Report* own) { ::munmap(own, sizeof(Report)); });
  *report = {0, W_EXITCODE(0, SIGKILL), SIGKILL};

  sigset_t all{};
  sigset_t before{};
  ::sigfillset(&all);
  ::pthread_sigmask(SIG_SETMASK, &all, &before);
  const pid_t parent = ::getpid();
  const pid_t pid = ::fork();
  const int fork_error = errno;
  if (pid == 0) {
    keep_command(parent, {arguments.data(), place, input, output, errors}, *report);
    ::_exit(0);
  }
  ::pthread_sigmask(SIG_SETMASK, &before, nullptr);
  if (pid < 0) return errno_failure(fork_error);
  return Keeper(pid, report);
}

}  // namespace tally
