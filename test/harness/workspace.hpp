// Scratch directories and child programs, for every tier. Whatever goes wrong throws.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace tally::test {

using Path = std::filesystem::path;
using Strings = std::vector<std::string>;

// Within the project's tree.
Path project_path(const Path& relative);

std::string read(const Path& file);
// Creates the directories above it too.
void write(const Path& file, std::string_view bytes);
// Sorted.
Strings names_in(const Path& directory);
// Without the empty ones.
Strings lines_of(std::string_view text);

class Workspace {
 public:
  Workspace();
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;
  ~Workspace();

  Path operator/(const Path& name) const { return path_ / name; }
  const Path& path() const { return path_; }

 private:
  Path path_;
};

// A program that dies with this object, or with the test.
class Child {
 public:
  // Its output and errors go to these files. It inherits every descriptor that is not closed on exec.
  Child(const Strings& command, const Path& output, const Path& errors);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  // The exit code, or 128 and the signal.
  int wait();

 private:
  int pid_;
};

struct Outcome {
  int status = 0;
  std::string output;
  std::string errors;
};

Outcome run(const Strings& command);
// Its output. Throws unless it succeeds.
std::string must_run(const Strings& command);

}  // namespace tally::test
