#include "userspace/health/greenboot.hpp"

#include <unistd.h>

#include "shared/settings.hpp"
#include "userspace/platform/files.hpp"
#include "userspace/platform/journal.hpp"
#include "userspace/platform/process.hpp"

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

std::vector<Path> Greenboot::scripts(std::string_view subdirectory) const {
  std::vector<Path> found;
  for (const Path& directory : directories_) {
    for (const Path& path : list_directory(directory / subdirectory)) {
      if (std::filesystem::is_regular_file(path) &&
          (is_shell_script(path) || ::access(path.c_str(), X_OK) == 0)) {
        found.push_back(path);
      }
    }
  }
  return found;
}

// greenboot.conf holds a shell array: DISABLED_HEALTHCHECKS=("a.sh" "b.sh").
std::set<std::string> Greenboot::disabled_checks() const {
  constexpr std::string_view kStart = " DISABLED_HEALTHCHECKS=(";
  std::set<std::string> names;
  for (const Path& directory : directories_) {
    const std::string file = read_file(directory / "greenboot.conf", kMaxSettingsBytes).value_or("");
    std::string text;
    for (const std::string_view line : split(file, '\n'))
      text += concat({" ", line.substr(0, line.find('#'))});
    const size_t start = text.rfind(kStart);
    if (start == std::string::npos) continue;
    const std::string list = replace_all(text.substr(start + kStart.size()), '\t', ' ');
    for (const std::string_view word : split(split(list, ')').front(), ' ')) names.emplace(unquote(word));
  }
  return names;
}

std::vector<Finding> Greenboot::check(Duration limit) {
  const std::set<std::string> disabled = disabled_checks();
  for (const Standing on_failure : {Standing::Failing, Standing::Warning}) {
    for (const Path& path :
         scripts(on_failure == Standing::Failing ? "check/required.d" : "check/wanted.d")) {
      const auto is_this = [&](const Finding& finding) { return finding.check == path.string(); };
      if (disabled.contains(path.filename()) || std::any_of(settled_.begin(), settled_.end(), is_this))
        continue;
      const CommandResult result = run_script(path, limit);
      const Finding finding{path, result.failure ? on_failure : Standing::Passing,
                            concat({path.string(), " ", result.failure ? result.cause() : "passed"})};
      if (finding.is_obstacle()) {
        std::vector<Finding> findings = settled_;
        findings.push_back(finding);
        return findings;
      }
      settled_.push_back(finding);
    }
  }
  return settled_;
}

void Greenboot::announce(bool healthy) const {
  for (const Path& path : scripts(healthy ? "green.d" : "red.d")) {
    const CommandResult result = run_script(path, kAnnounceLimit);
    if (result.failure) log(Priority::Warning, concat({path.string(), " ", result.cause()}));
  }
}

}  // namespace tally
