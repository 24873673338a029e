#include "userspace/trial/greenboot.hpp"

#include <unistd.h>

#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/base/shell_words.hpp"
#include "userspace/base/text_file.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/linux/process.hpp"

namespace tally {
namespace {

constexpr Duration kAnnounceLimit = std::chrono::minutes(1);

bool is_shell_script(const Path& path) {
  return path.extension() == ".sh";
}

CommandResult run_script(const Path& path, Duration limit) {
  return is_shell_script(path) ? run_command({"bash", path}, limit) : run_command({path}, limit);
}

}  // namespace

// greenboot's shell version finds scripts at any depth, and its Rust version also runs other programs, at the
// top.
std::vector<Path> Greenboot::scripts(std::string_view subdirectory) const {
  namespace fs = std::filesystem;
  std::vector<Path> found;
  for (const Path& directory : directories_) {
    std::set<std::string> sorted;
    for (const Path& path : list_directory(directory / subdirectory)) {
      if (fs::is_regular_file(path) && (is_shell_script(path) || ::access(path.c_str(), X_OK) == 0))
        sorted.insert(path);
      if (!fs::is_directory(fs::symlink_status(path))) continue;
      for (const auto& item : fs::recursive_directory_iterator(path)) {
        if (item.is_regular_file() && is_shell_script(item.path())) sorted.insert(item.path());
      }
    }
    found.insert(found.end(), sorted.begin(), sorted.end());
  }
  return found;
}

// greenboot.conf sets a bash array, or adds to it: DISABLED_HEALTHCHECKS+=("a.sh" "b.sh").
std::set<std::string> Greenboot::disabled_checks() const {
  const std::string array = "DISABLED_HEALTHCHECKS";
  std::set<std::string> all;
  for (const Path& directory : directories_) {
    const auto words =
        split_shell_words(read_text_file(directory / "greenboot.conf", kMaxSettingsBytes).value_or(""));
    std::set<std::string> names;
    for (auto word = words.begin(); word != words.end(); ++word) {
      if (!word->text.starts_with(array + "=") && !word->text.starts_with(array + "+=")) continue;
      const std::set<std::string> earlier = names;
      if (word->text[array.size()] == '=') names.clear();
      names.insert(word->text.substr(word->text.find('=') + 1));
      if (word + 1 == words.end() || !word[1].is_operator('(')) continue;
      for (; word + 1 != words.end() && !word->is_operator(')'); ++word) {
        if (word->kind == ShellWord::Kind::Text) names.insert(word->text);
        if (word->kind == ShellWord::Kind::Variable && contains(word->text, array))
          names.insert(earlier.begin(), earlier.end());
      }
    }
    all.merge(names);
  }
  return all;
}

std::vector<Finding> Greenboot::check(Duration limit, CheckScope scope) {
  std::vector<Finding> obstacles;
  const std::set<std::string> disabled = disabled_checks();
  for (const CheckStatus on_failure : {CheckStatus::Failing, CheckStatus::Warning}) {
    for (const Path& path :
         scripts(on_failure == CheckStatus::Failing ? "check/required.d" : "check/wanted.d")) {
      if (!obstacles.empty() && scope == CheckScope::UntilFailure) break;
      const auto is_this = [&](const Finding& finding) { return finding.check == path.string(); };
      if (disabled.contains(path.filename()) || std::any_of(settled_.begin(), settled_.end(), is_this))
        continue;
      const CommandResult result = run_script(path, limit);
      const Finding finding{path, result.failure ? on_failure : CheckStatus::Passing,
                            format_text("{} {}", path.native(), result.failure ? result.cause() : "passed")};
      (finding.is_failure() ? obstacles : settled_).push_back(finding);
    }
  }
  obstacles.insert(obstacles.begin(), settled_.begin(), settled_.end());
  return obstacles;
}

void Greenboot::announce(bool healthy) const try {
  for (const Path& path : scripts(healthy ? "green.d" : "red.d")) {
    const CommandResult result = run_script(path, kAnnounceLimit);
    if (result.failure) log(Priority::Warning, format_text("{} {}", path.native(), result.cause()));
  }
} catch (const std::exception& error) {
  log(Priority::Warning, error.what());
}

}  // namespace tally
