#include "userspace/update/device/module_runner.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <future>

#include "userspace/base/descriptor.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally::update {
namespace {

constexpr int kFeederPauseMilliseconds = 2;

// Serves the pipes while the module runs. It never blocks, since the module may not read them at all.
class Feeder {
 public:
  Feeder(const ModuleCall& call, const std::vector<Path>& files)
      : next_(call.directory / "stream-next"),
        streams_(call.directory / "streams"),
        files_(files),
        with_sizes_(call.state == "DownloadWithFileSizes") {
    LinuxFileSystem().make_directory(streams_, 0700);
    make_pipe(next_);
    for (const Path& file : files) make_pipe(streams_ / file.filename());
  }

  // Returns whether the module took the files, and throws if it took only some.
  bool serve() {
    for (const Path& file : files_) {
      const std::string size = with_sizes_ ? " " + decimal(std::filesystem::file_size(file)) : "";
      const bool was_named =
          write_to_pipe(next_, stream_of(format_text("streams/{}{}\n", file.filename().native(), size)));
      if (!was_named && &file == &files_.front()) return false;
      const auto contents = [&](const Sink& sink) { LinuxFileSystem().read(file, {}, sink); };
      if (!was_named || !write_to_pipe(streams_ / file.filename(), contents))
        throw Error("the module did not read the stream of " + file.filename().string());
    }
    write_to_pipe(next_, stream_of(""));
    return true;
  }

  void stop() { has_stopped_ = true; }

  void remove_pipes() const {
    for (const Path& path : {next_, streams_}) LinuxFileSystem().remove(path);
  }

 private:
  static void make_pipe(const Path& path) {
    checked_call(::mkfifo(path.c_str(), 0600), "cannot create", path);
  }

  // Writes the stream into the pipe. Returns false if the module never opened it.
  bool write_to_pipe(const Path& pipe, const Stream& stream) {
    auto opened = Descriptor::open(pipe, O_WRONLY);
    for (; !opened; opened = Descriptor::open(pipe, O_WRONLY)) {
      if (has_stopped_) return false;
      ::poll(nullptr, 0, kFeederPauseMilliseconds);
    }
    // The next reader gets a pipe of its own, or this one might be given the next line too.
    checked_call(::unlink(pipe.c_str()), "cannot remove", pipe);
    make_pipe(pipe);
    stream([&](std::string_view bytes) {
      while (!bytes.empty()) {
        const ssize_t size = ::write(opened->get(), bytes.data(), bytes.size());
        if (size >= 0 || errno != EAGAIN || has_stopped_) {
          bytes.remove_prefix(static_cast<size_t>(checked_call(size, "the module stopped reading", pipe)));
        } else {
          pollfd wanted{opened->get(), POLLOUT, 0};
          ::poll(&wanted, 1, kFeederPauseMilliseconds);
        }
      }
    });
    return true;
  }

  Path next_;
  Path streams_;
  const std::vector<Path>& files_;
  bool with_sizes_;
  std::atomic<bool> has_stopped_ = false;
};

CommandResult run_module(const ModuleCall& call) {
  return run_command({call.program, call.state, call.directory}, call.limit,
                     {{call.directory, call.writable}, true, call.log});
}

Error module_failure(const ModuleCall& call, const CommandResult& result) {
  return Error(format_text("{} {} {}", call.program.filename().native(), call.state, result.cause()));
}

}  // namespace

std::string ProcessModuleRunner::call(const ModuleCall& call) {
  const CommandResult result = run_module(call);
  if (result.failure) throw module_failure(call, result);
  return result.answer;
}

bool ProcessModuleRunner::offer(const ModuleCall& call, const std::vector<Path>& files) {
  Feeder feeder(call, files);
  auto served = std::async(std::launch::async, [&] {
    // A module that closes its pipe early must not kill this program.
    sigset_t signals{};
    sigemptyset(&signals);
    sigaddset(&signals, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    return feeder.serve();
  });
  const CommandResult result = [&] {
    const std::unique_ptr<Feeder, void (*)(Feeder*)> stopper(&feeder, [](Feeder* own) { own->stop(); });
    return run_module(call);
  }();
  served.wait();
  feeder.remove_pipes();
  if (result.failure) throw module_failure(call, result);
  return served.get() && !files.empty();
}

}  // namespace tally::update
