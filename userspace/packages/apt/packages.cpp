#include "userspace/packages/apt/packages.hpp"

#include <algorithm>

#include "userspace/base/descriptor.hpp"
#include "userspace/base/text_file.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally::snapshot {
namespace {

using Stanza = std::map<std::string, std::string>;

constexpr size_t kMaxNamedHolds = 8;
constexpr std::string_view kPinPrefix = "version ";
constexpr std::string_view kHoldsHeader =
    "# tallyboot has undone an upgrade to these versions, so apt leaves them alone. It still takes newer "
    "ones.\n"
    "# 'tallyctl snapshot retry' lifts the holds. To lift one, delete its paragraph.\n";

// Of all pins for a version, apt takes the first that it reads, and it begins with its main file. So the
// holds take that file's place, and the user's own comes next, through a link.
constexpr const char* kHoldsFirstFile = "etc/apt/apt.conf.d/00tallyboot-held";
constexpr const char* kMainPinsLink = "etc/apt/preferences.d/0-main-preferences";
constexpr std::string_view kHoldsFirst =
    "// tallyboot's holds come before all other pins. A link in preferences.d keeps /etc/apt/preferences in "
    "use.\n"
    "Dir::Etc::preferences \"preferences.d/tallyboot-held\";\n"
    "Dir::Ignore-Files-Silently:: \"^0-main-preferences$\";\n";

std::vector<Stanza> read_stanzas(const Path& root, const Path& file) {
  const std::string text = read_text(root, file).value_or("");
  std::vector<Stanza> stanzas(1);
  for (const std::string_view line : split_lines(text)) {
    const size_t colon = line.find(':');
    if (trim(line).empty()) {
      if (!stanzas.back().empty()) stanzas.emplace_back();
    } else if (colon != std::string_view::npos && is_letter(line.front())) {
      stanzas.back().emplace(line.substr(0, colon), trim(line.substr(colon + 1)));
    }
  }
  return stanzas;
}

// dpkg writes each step into a numbered file, and merges them into its status file when it ends.
std::vector<Path> journal_files(const Path& root) {
  const Path directory = "var/lib/dpkg/updates";
  std::vector<Path> files;
  if (!examine(root, directory)) return files;
  for (const Path& file : list_directory(root / directory)) {
    if (parse_decimal(file.filename().native())) files.push_back(directory / file.filename());
  }
  return files;
}

struct Package {
  std::string version;
  bool is_configured = false;
};

// The key is the name and the architecture.
std::map<std::pair<std::string, std::string>, Package> read_packages(const Path& root) {
  std::vector<Path> files = journal_files(root);
  files.insert(files.begin(), "var/lib/dpkg/status");
  std::map<std::pair<std::string, std::string>, Package> packages;
  for (const Path& file : files) {
    for (Stanza& stanza : read_stanzas(root, file)) {
      const std::pair key(stanza["Package"], stanza["Architecture"]);
      const std::string_view state = split(stanza["Status"], ' ').back();
      if (state.empty() || state == "not-installed" || state == "config-files") {
        packages.erase(key);
      } else {
        packages[key] = {stanza["Version"], state == "installed"};
      }
    }
  }
  return packages;
}

// apt would take any other character for a pattern.
bool is_plain_word(std::string_view word) {
  const auto is_plain = [](char c) { return is_letter(c) || is_digit(c) || contains(".+-~:", {&c, 1}); };
  return !word.empty() && std::all_of(word.begin(), word.end(), is_plain);
}

}  // namespace

std::vector<PackageChange> compare_packages(const Path& before, const Path& after) {
  std::map<std::string, PackageChange> all;
  for (const auto& [key, package] : read_packages(before)) all[key.first].before = package.version;
  for (const auto& [key, package] : read_packages(after)) all[key.first].after = package.version;
  std::vector<PackageChange> changes;
  for (const auto& [name, change] : all) {
    if (change.before != change.after) changes.push_back({name, change.before, change.after});
  }
  return changes;
}

std::set<std::string> installed_packages(const Path& root) {
  std::set<std::string> names;
  for (const auto& [key, package] : read_packages(root)) names.insert(key.first);
  return names;
}

Removals find_removals(const std::string& command, const std::set<std::string>& before, const Path& root) {
  if (std::ranges::includes(installed_packages(root), before)) return Removals::None;
  const bool is_upgrade =
      command.starts_with("unattended-upgrade") ||
      std::ranges::any_of(split(command, ' '), [](std::string_view word) {
        return std::ranges::count(std::array{"upgrade", "full-upgrade", "dist-upgrade", "safe-upgrade"},
                                  word) > 0;
      });
  return is_upgrade ? Removals::ByUpgrade : Removals::OnRequest;
}

DpkgState dpkg_state(const Path& root) {
  if (!journal_files(root).empty()) return DpkgState::Killed;
  for (const auto& [key, package] : read_packages(root)) {
    if (!package.is_configured) return DpkgState::Unfinished;
  }
  return DpkgState::Finished;
}

Paths listed_paths(const Path& root, const Path& list) {
  const std::string text = read_text(root, list).value_or("");
  Paths paths;
  for (const std::string_view line : split(text, '\n')) {
    if (line.starts_with('/') && line != "/.") paths.emplace(line.substr(1));
  }
  return paths;
}

Holds versions_to_hold(const Path& before, const Path& after) {
  std::set<std::string> dependencies;
  for (Stanza& stanza : read_stanzas(after, "var/lib/apt/extended_states")) {
    if (stanza["Auto-Installed"] == "1") dependencies.insert(stanza["Package"]);
  }
  Holds holds;
  for (const PackageChange& change : compare_packages(before, after)) {
    const bool is_new_dependency = change.before.empty() && dependencies.contains(change.package);
    if (!is_new_dependency && is_plain_word(change.package) && is_plain_word(change.after))
      holds.insert({change.package, change.after});
  }
  return holds;
}

Paths hold_files() {
  return {kHoldsFile, kHoldsFirstFile, kMainPinsLink};
}

Holds read_holds(const Path& root) {
  Holds holds;
  for (Stanza& stanza : read_stanzas(root, kHoldsFile)) {
    if (stanza["Pin"].starts_with(kPinPrefix))
      holds.insert(
          {std::string(split(stanza["Package"], ':').front()), stanza["Pin"].substr(kPinPrefix.size())});
  }
  return holds;
}

void write_holds(const Path& root, const Holds& holds) {
  LinuxFileSystem files;
  const Path file = root / kHoldsFile;
  if (holds.empty()) {
    for (const char* path : {kHoldsFile, kHoldsFirstFile, kMainPinsLink}) files.erase(root / path);
    return;
  }
  std::string text(kHoldsHeader);
  for (const Hold& hold : holds)
    text += format_text("\nPackage: {}:any\nPin: {}{}\nPin-Priority: -1\n", hold.package, kPinPrefix,
                        hold.version);
  files.make_directories(file.parent_path());
  if (!examine(root, kMainPinsLink)) files.make_link(root / kMainPinsLink, "../preferences");
  files.replace(file, text);
  files.make_directories((root / kHoldsFirstFile).parent_path());
  files.replace(root / kHoldsFirstFile, kHoldsFirst);
}

std::string describe(const Holds& holds) {
  std::string text;
  size_t named = 0;
  for (const Hold& hold : holds) {
    if (named == kMaxNamedHolds) return format_text("{} and {} more", text, holds.size() - named);
    append_words(text, hold.text());
    ++named;
  }
  return text;
}

}  // namespace tally::snapshot
