#include "userspace/programs/tallyupdate/verb_runner.hpp"

#include <spawn.h>
#include <sys/mman.h>
#include <systemd/sd-event.h>
#include <unistd.h>

#include "userspace/linux/journal.hpp"

namespace tally::update {
namespace {

constexpr size_t kMaxResultBytes = size_t{8} * 1024 * 1024;

pid_t spawn(Strings command, const Descriptor& output) {
  std::vector<char*> words;
  for (std::string& word : command) words.push_back(word.data());
  words.push_back(nullptr);
  posix_spawn_file_actions_t actions{};
  posix_spawnattr_t attributes{};
  sigset_t none{};
  sigemptyset(&none);
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
  pid_t child = 0;
  const int error = ::posix_spawn(&child, words[0], &actions, &attributes, words.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (error != 0) throw Error("cannot run " + command[0], errno_failure(error));
  return child;
}

Json result_in(const Descriptor& output) {
  try {
    checked_call(::lseek(output.get(), 0, SEEK_SET), "cannot read", "the result");
    return parse_json(require(output.read(kMaxResultBytes), "cannot read the result"));
  } catch (const std::exception&) {
    return {
        {"error",
         {{"code", code_name(ErrorCode::Failed)}, {"message", "tallyupdate has ended without a result"}}}};
  }
}

}  // namespace

VerbRunner::VerbRunner(sd_event* loop, const Options& options)
    : loop_(loop), command_{std::filesystem::read_symlink("/proc/self/exe"), "--json=short"} {
  const std::map<std::string_view, std::optional<Path>> paths{{"root", options.root},
                                                              {"esp-path", options.esp_path},
                                                              {"boot-path", options.boot_path},
                                                              {"efivars-path", options.efivars_path},
                                                              {"config-dir", options.config_path},
                                                              {"state-dir", options.state_path}};
  for (const auto& [flag, path] : paths) {
    if (path) command_.push_back(format_text("--{}={}", flag, path->native()));
  }
}

void VerbRunner::start(const Strings& words, OnEnd on_end) {
  Strings command = command_;
  command.insert(command.end(), words.begin(), words.end());
  Descriptor output(checked_call(::memfd_create("result", MFD_CLOEXEC), "cannot run", command[0]));
  const pid_t child = spawn(command, output);
  Run& run = runs_.emplace_back(Run{this, std::move(output), std::move(on_end)});
  const auto on_exit = [](sd_event_source* source, const siginfo_t* /*how*/, void* context) {
    auto& ended = *static_cast<Run*>(context);
    ended.runner->end(ended);
    sd_event_source_unref(source);
    return 0;
  };
  sd_event_source* source = nullptr;
  if (const int result = sd_event_add_child(loop_, &source, child, WEXITED, on_exit, &run); result < 0) {
    runs_.pop_back();
    throw Error("cannot wait for " + command[0], errno_failure(-result));
  }
}

// No exception may pass through the loop.
void VerbRunner::end(Run& run) {
  const OnEnd on_end = std::move(run.on_end);
  const Json result = result_in(run.output);
  runs_.remove_if([&](const Run& each) { return &each == &run; });
  try {
    on_end(result);
  } catch (const std::exception& error) {
    log(Priority::Warning, error.what());
  }
}

}  // namespace tally::update
