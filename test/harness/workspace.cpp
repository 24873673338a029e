#include "test/harness/workspace.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <fstream>
#include <sstream>
#include <utility>

#include "shared/text.hpp"

namespace tally::test {
namespace {

[[noreturn]] void exec_in_child(const Strings& command, const Path& output, const Path& errors) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  ::dup2(::open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  ::dup2(::open(output.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644), STDOUT_FILENO);
  ::dup2(::open(errors.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644), STDERR_FILENO);
  std::vector<char*> words;
  for (const std::string& word : command) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);
  // An ordinary user's path lacks the disk tools.
  const char* search = std::getenv("PATH");
  ::setenv("PATH", concat({search != nullptr ? search : "/usr/bin", ":/usr/sbin:/sbin"}).c_str(), 1);
  ::execvp(words[0], words.data());
  std::perror(words[0]);
  ::_exit(127);
}

}  // namespace

// Every test program is built in build/test.
Path project_path(const Path& relative) {
  return std::filesystem::read_symlink("/proc/self/exe").parent_path().parent_path().parent_path() / relative;
}

std::string read(const Path& file) {
  const std::ifstream stream(file, std::ios::binary);
  if (!stream) throw std::runtime_error("cannot read " + file.string());
  std::ostringstream bytes;
  bytes << stream.rdbuf();
  return bytes.str();
}

void write(const Path& file, std::string_view bytes) {
  std::filesystem::create_directories(file.parent_path());
  std::ofstream stream(file, std::ios::binary);
  if (!(stream << bytes << std::flush)) throw std::runtime_error("cannot write " + file.string());
}

Strings names_in(const Path& directory) {
  Strings names;
  for (const auto& item : std::filesystem::directory_iterator(directory))
    names.push_back(item.path().filename());
  std::sort(names.begin(), names.end());
  return names;
}

Strings lines_of(std::string_view text) {
  Strings lines;
  for (std::string_view line : split(text, '\n')) {
    while (line.ends_with('\r')) line.remove_suffix(1);
    if (!line.empty()) lines.emplace_back(line);
  }
  return lines;
}

Workspace::Workspace() {
  std::string name = std::filesystem::temp_directory_path() / "tallyboot-XXXXXX";
  if (::mkdtemp(name.data()) == nullptr) throw std::runtime_error("cannot create " + name);
  path_ = std::filesystem::canonical(name);
}

Workspace::~Workspace() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

Child::Child(const Strings& command, const Path& output, const Path& errors) : pid_(::fork()) {
  if (pid_ < 0) throw std::runtime_error("cannot fork");
  if (pid_ == 0) exec_in_child(command, output, errors);
}

Child::~Child() {
  if (pid_ == 0) return;
  ::kill(pid_, SIGKILL);
  wait();
}

int Child::wait() {
  int status = 0;
  if (pid_ != 0) ::waitpid(std::exchange(pid_, 0), &status, 0);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

Outcome run(const Strings& command) {
  const Workspace scratch;
  const int status = Child(command, scratch / "output", scratch / "errors").wait();
  return {status, read(scratch / "output"), read(scratch / "errors")};
}

std::string must_run(const Strings& command) {
  Outcome outcome = run(command);
  if (outcome.status == 0) return std::move(outcome.output);
  std::string line;
  for (const std::string& word : command) append_words(line, word);
  throw std::runtime_error(line + " failed:\n" + outcome.output + outcome.errors);
}

}  // namespace tally::test
