#include "userspace/linux/process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/linux/keeper.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

// env exits with this if it finds no such program.
constexpr int kCommandNotFound = 127;
constexpr size_t kKeptOutputBytes = 4096;
constexpr size_t kMaxLineBytes = 200;
constexpr size_t kMaxLoggedLines = 2000;

// The reading end of a command's output. It keeps only the start and the end, and logs the lines in between.
class OutputPipe {
 public:
  explicit OutputPipe(const LineLog& log) : log_(log) {}

  // Returns the writing end.
  Result<Descriptor> open() {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_CLOEXEC) != 0) return errno_failure();
    pipe_ = Descriptor(ends[0]);
    return Descriptor(ends[1]);
  }
  int descriptor() const { return pipe_.get(); }

  // One read takes all that a pipe can hold.
  void read() {
    std::array<char, 65536> buffer{};
    const ssize_t size = ::read(pipe_.get(), buffer.data(), buffer.size());
    if (size <= 0) {
      pipe_ = Descriptor(-1);
      return;
    }
    const std::string_view piece(buffer.data(), static_cast<size_t>(size));
    start_ += piece.substr(0, kKeptOutputBytes - start_.size());
    tail_ += piece;
    tail_.erase(0, tail_.size() - std::min(tail_.size(), kKeptOutputBytes));
    if (log_) log_lines(piece);
  }

  void finish_log() {
    if (!line_.empty()) log_(line_);
    if (unlogged_bytes_ > 0)
      log_(format_text("{} more bytes are left out; they end with: {}", unlogged_bytes_, last_line()));
  }

  const std::string& start() const { return start_; }
  std::string last_line() const {
    const std::string_view text = std::string_view(tail_).substr(0, tail_.find_last_not_of(" \t\r\n") + 1);
    return printable(split(text, '\n').back().substr(0, kMaxLineBytes));
  }

 private:
  void log_lines(std::string_view piece) {
    while (!piece.empty() && logged_lines_ < kMaxLoggedLines) {
      const size_t size = std::min({piece.find('\n'), piece.size(), kKeptOutputBytes - line_.size()});
      line_ += piece.substr(0, size);
      piece.remove_prefix(size);
      if (piece.empty()) break;
      if (piece.front() == '\n') piece.remove_prefix(1);
      log_(std::exchange(line_, ""));
      ++logged_lines_;
    }
    unlogged_bytes_ += piece.size();
  }

  const LineLog& log_;
  Descriptor pipe_{-1};
  std::string start_;
  std::string tail_;
  std::string line_;
  size_t logged_lines_ = 0;
  uint64_t unlogged_bytes_ = 0;
};

// Reads the pipes until the keeper exits, and returns false at the time limit. A daemon that the command
// started may keep the pipes open, so only the exit counts.
bool await_exit(const Keeper& keeper, OutputPipe& output, OutputPipe& errors, Duration limit) {
  const Descriptor pidfd(static_cast<int>(::syscall(SYS_pidfd_open, keeper.pid(), 0)));
  // A kernel before 5.3 has no pidfd, and so the exit has to be polled for.
  const Duration longest_wait = pidfd.get() >= 0 ? Duration(1h) : 10ms;
  MonotonicClock clock;
  const Duration end = clock.now() + limit;
  while (true) {
    const bool has_exited = ::waitpid(keeper.pid(), nullptr, WNOHANG) != 0;
    const Duration left = has_exited ? 0s : std::clamp(end - clock.now(), Duration::zero(), longest_wait);
    std::array<pollfd, 3> wanted{
        {{output.descriptor(), POLLIN, 0}, {errors.descriptor(), POLLIN, 0}, {pidfd.get(), POLLIN, 0}}};
    ::poll(wanted.data(), wanted.size(),
           static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(left).count()));
    if (wanted[0].revents != 0) output.read();
    if (wanted[1].revents != 0) errors.read();
    if (left == Duration::zero()) return has_exited;
  }
}

// A file in memory never blocks this program, whatever the command reads of it.
Result<Descriptor> open_input(const std::string& bytes) {
  if (bytes.empty()) return Descriptor::open("/dev/null", O_RDONLY);
  Descriptor file(::memfd_create("input", MFD_CLOEXEC));
  if (file.get() < 0 || !file.write(bytes) || ::lseek(file.get(), 0, SEEK_SET) != 0) return errno_failure();
  return file;
}

Result<Keeper> start_with_pipes(const std::vector<std::string>& command, const CommandOptions& options,
                                OutputPipe& output, OutputPipe& errors) {
  const Result<Descriptor> input = open_input(options.input);
  if (!input) return input.failure();
  const Result<Descriptor> errors_end = errors.open();
  if (!errors_end) return errors_end.failure();
  if (!options.wants_answer)
    return Keeper::start(command, options.place, input->get(), errors_end->get(), errors_end->get());
  const Result<Descriptor> output_end = output.open();
  if (!output_end) return output_end.failure();
  return Keeper::start(command, options.place, input->get(), output_end->get(), errors_end->get());
}

}  // namespace

std::string CommandResult::cause() const {
  return format_text("{}{}{}", failure.value_or(""), last_line.empty() ? "" : ": ", last_line);
}

CommandResult run_command(const std::vector<std::string>& command, Duration limit,
                          const CommandOptions& options) {
  OutputPipe output(options.log);
  OutputPipe errors(options.log);
  const auto not_started = [&](const std::string& cause) {
    return CommandResult{"could not start", command[0] + ": " + cause};
  };
  const Result<Keeper> keeper = start_with_pipes(command, options, output, errors);
  if (!keeper) return not_started(keeper.cause());

  std::optional<std::string> failure;
  int exit_status = 0;
  if (!await_exit(*keeper, output, errors, limit)) {
    ::kill(keeper->pid(), SIGTERM);
    // A process that is stuck in the kernel may never die, and must not hold up the verdict or keep a lock.
    if (!await_exit(*keeper, output, errors, 1s)) ::kill(keeper->pid(), SIGKILL);
    failure = format_text("timed out after {:g} s", std::chrono::duration<double>(limit).count());
  } else if (const auto [start_error, status, keepers_signal] = keeper->report(); start_error != 0) {
    return not_started(errno_failure(start_error).cause);
  } else if (WIFSIGNALED(status)) {
    // The keeper is a part of this program. Its death is a crash of ours, and no failure of the command.
    if (keepers_signal != 0) ::raise(keepers_signal);
    failure = format_text("was killed by signal {}", WTERMSIG(status));
  } else if (WEXITSTATUS(status) != 0) {
    exit_status = WEXITSTATUS(status);
    failure = format_text("exited with {}", exit_status);
  }
  output.finish_log();
  errors.finish_log();
  return {failure, errors.last_line().empty() ? output.last_line() : errors.last_line(), output.start(),
          exit_status};
}

void run_tool(std::string_view package, const std::vector<std::string>& words,
              const CommandOptions& options) {
  // With SOURCE_DATE_EPOCH, some tools change the files' times. Only root has sbin in its PATH.
  std::vector<std::string> command{"env",
                                   "-u",
                                   "SOURCE_DATE_EPOCH",
                                   "TZ=UTC",
                                   "LC_ALL=C.UTF-8",
                                   "PATH=" + environment("PATH") + ":/usr/bin:/bin:/usr/sbin:/sbin"};
  command.insert(command.end(), words.begin(), words.end());
  bool lacks_space = false;
  CommandOptions watched = options;
  // Most tools name a full disk once, and end with other words.
  watched.log = [&](const std::string& line) {
    lacks_space = lacks_space || contains(line, "No space left");
    if (options.log) options.log(line);
  };
  const CommandResult result = run_command(command, std::chrono::hours(12), watched);
  if (!result.failure) return;
  const bool is_missing = result.exit_status == kCommandNotFound;
  throw Error(lacks_space ? ErrorCode::NoSpace : ErrorCode::Failed,
              format_text("{} {}{}", package, result.cause(), is_missing ? "; install that package" : ""));
}

}  // namespace tally
