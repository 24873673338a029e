#include "userspace/platform/process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "shared/unicode.hpp"
#include "userspace/platform/files.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

constexpr size_t kKeptOutputBytes = 4096;
constexpr size_t kMaxLineBytes = 200;

// It runs between fork and exec, so it allocates nothing. It returns only on failure.
void exec_in_child(char** arguments, const Path& directory, int output, int errors) {
  // systemd starts services with SIGPIPE ignored, which breaks shell pipelines.
  for (int number = 1; number < NSIG; ++number) ::signal(number, SIG_DFL);
  const bool is_ready = ::setpgid(0, 0) == 0 && ::prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 &&
                        ::dup2(::open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO) >= 0 &&
                        ::dup2(output, STDOUT_FILENO) >= 0 && ::dup2(errors, STDERR_FILENO) >= 0 &&
                        (directory.empty() || ::chdir(directory.c_str()) == 0);
  if (is_ready) ::execvp(arguments[0], arguments);
}

Result<pid_t> spawn(const std::vector<std::string>& command, const Path& directory, int output, int errors) {
  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (const std::string& word : command) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);

  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return errno_failure();
  const Descriptor exec_errors(ends[0]);
  Descriptor reporter(ends[1]);
  const pid_t pid = ::fork();
  if (pid < 0) return errno_failure();
  int error = 0;
  if (pid == 0) {
    exec_in_child(arguments.data(), directory, output, errors);
    error = errno;
    ::_exit(::write(reporter.get(), &error, sizeof error) > 0 ? 0 : EXIT_FAILURE);
  }
  reporter = Descriptor(-1);
  if (::read(exec_errors.get(), &error, sizeof error) <= 0) return pid;
  ::waitpid(pid, nullptr, 0);
  return errno_failure(error);
}

class Child {
 public:
  Child(pid_t pid, Descriptor output)
      : pid_(pid), pidfd_(static_cast<int>(::syscall(SYS_pidfd_open, pid, 0))), output_(std::move(output)) {}

  // Returns the wait status, or nothing at the time limit. A grandchild may keep the pipe open, so only the
  // exit counts.
  std::optional<int> wait(Duration limit) {
    // A kernel before 5.3 has no pidfd, and so the exit has to be polled for.
    const Duration longest_wait = pidfd_.get() >= 0 ? Duration(1h) : 10ms;
    MonotonicClock clock;
    const Duration end = clock.now() + limit;
    while (true) {
      int status = 0;
      const bool has_exited = ::waitpid(pid_, &status, WNOHANG) == pid_;
      const Duration left = std::clamp(end - clock.now(), Duration::zero(), longest_wait);
      await_output_or_exit(has_exited ? Duration::zero() : left);
      if (has_exited) return status;
      if (left == Duration::zero()) return std::nullopt;
    }
  }

  void kill_group() {
    ::kill(-pid_, SIGKILL);
    // A process that is stuck in the kernel may never die, and must not hold up the verdict.
    wait(1s);
  }

  std::string last_line() const {
    const std::string_view text = std::string_view(tail_).substr(0, tail_.find_last_not_of(" \t\r\n") + 1);
    return printable(split(text, '\n').back().substr(0, kMaxLineBytes));
  }

 private:
  void await_output_or_exit(Duration limit) {
    std::array<pollfd, 2> wanted{{{output_.get(), POLLIN, 0}, {pidfd_.get(), POLLIN, 0}}};
    ::poll(wanted.data(), wanted.size(),
           static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(limit).count()));
    if (wanted[0].revents == 0) return;
    std::array<char, 65536> piece{};
    const ssize_t size = ::read(output_.get(), piece.data(), piece.size());
    if (size <= 0) {
      output_ = Descriptor(-1);
      return;
    }
    tail_.append(piece.data(), static_cast<size_t>(size));
    if (tail_.size() > kKeptOutputBytes) tail_.erase(0, tail_.size() - kKeptOutputBytes);
  }

  pid_t pid_;
  Descriptor pidfd_;
  Descriptor output_;
  std::string tail_;
};

}  // namespace

std::string CommandResult::cause() const {
  return format_text("{}{}{}", failure.value_or(""), last_line.empty() ? "" : ": ", last_line);
}

CommandResult run_command(const std::vector<std::string>& command, Duration limit,
                          const CommandOptions& options) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return {"could not start", errno_failure().cause};
  Descriptor output(ends[0]);
  const Descriptor answer(options.wants_answer ? ::memfd_create("answer", MFD_CLOEXEC) : -1);
  const auto pid = spawn(command, options.directory, options.wants_answer ? answer.get() : ends[1],
                         Descriptor(ends[1]).get());
  if (!pid) return {"could not start", command[0] + ": " + pid.cause()};

  Child child(*pid, std::move(output));
  const auto status = child.wait(limit);
  std::optional<std::string> failure;
  if (!status) {
    child.kill_group();
    failure = format_text("timed out after {:g} s", std::chrono::duration<double>(limit).count());
  } else if (WIFSIGNALED(*status)) {
    failure = format_text("was killed by signal {}", WTERMSIG(*status));
  } else if (WEXITSTATUS(*status) != 0) {
    failure = format_text("exited with {}", WEXITSTATUS(*status));
  }
  if (!options.wants_answer) return {failure, child.last_line()};
  ::lseek(answer.get(), 0, SEEK_SET);
  return {failure, child.last_line(),
          require(answer.read(kKeptOutputBytes), "cannot read the answer of " + command[0])};
}

}  // namespace tally
