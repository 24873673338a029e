#include "userspace/trial/expectations/stamps.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <map>
#include <memory>
#include <set>

#include "shared/bytes.hpp"
#include "shared/settings.hpp"
#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

std::string state_of_setting(int directory, const char* name, const struct stat& facts) {
  if (S_ISLNK(facts.st_mode)) {
    std::array<char, PATH_MAX> target;
    return {target.data(), static_cast<size_t>(std::max<ssize_t>(
                               ::readlinkat(directory, name, target.data(), target.size()), 0))};
  }
  // A new root image gives new times to files that are the same.
  if (S_ISREG(facts.st_mode) && (facts.st_mode & S_IROTH) != 0 &&
      static_cast<size_t>(facts.st_size) <= kMaxSettingsBytes) {
    const Descriptor file(::openat(directory, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    if (auto contents = file.read(static_cast<size_t>(facts.st_size))) return std::move(*contents);
  }
  return format_text("{} {} {}", facts.st_size, facts.st_mtim.tv_sec, facts.st_mtim.tv_nsec);
}

// `path` is the directory's own, and `setting` is the one that its files count towards, if they do.
void stamp_directory(int parent, const char* name, const std::string& path, const std::string& setting,
                     std::map<std::string, uint32_t>& stamps) {
  const std::unique_ptr<DIR, int (*)(DIR*)> directory(
      ::fdopendir(::openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC)), ::closedir);
  if (!directory) return;
  const int here = ::dirfd(directory.get());
  while (const dirent* item = ::readdir(directory.get())) {
    struct stat facts {};
    if (item->d_name[0] == '.' || ::fstatat(here, item->d_name, &facts, AT_SYMLINK_NOFOLLOW) != 0) continue;
    const std::string own = path + printable(item->d_name);
    const std::string& counted = setting.empty() ? own : setting;
    if (S_ISDIR(facts.st_mode)) {
      const bool is_split = path.empty() || path.starts_with("systemd/");
      stamp_directory(here, item->d_name, own + "/", is_split ? "" : counted, stamps);
    } else {
      stamps[counted] += crc32(own + state_of_setting(here, item->d_name, facts));
    }
  }
}

}  // namespace

std::string stamp_settings(const Path& root) {
  std::map<std::string, uint32_t> stamps;
  stamp_directory(AT_FDCWD, (root / "etc").c_str(), "", "", stamps);
  std::string text;
  for (const auto& [path, stamp] : stamps) text += concat({path, "\t", hexadecimal(stamp, 8), "\n"});
  return text;
}

Strings changed_settings(std::string_view earlier, std::string_view later) {
  std::map<std::string_view, int> counts;
  for (const std::string_view line : split(earlier, '\n')) ++counts[line];
  for (const std::string_view line : split(later, '\n')) --counts[line];
  std::set<std::string> paths;
  for (const auto& [line, count] : counts) {
    if (count != 0) paths.emplace(line.substr(0, line.find('\t')));
  }
  return {paths.begin(), paths.end()};
}

std::string with_stamps_of(const std::set<std::string>& settings, std::string_view newer,
                           std::string_view stamps) {
  std::string text;
  for (const auto& [source, is_newer] : {std::pair(stamps, false), std::pair(newer, true)}) {
    for (const std::string_view line : split(source, '\n')) {
      if (!line.empty() && settings.contains(std::string(line.substr(0, line.find('\t')))) == is_newer)
        text += concat({line, "\n"});
    }
  }
  return text;
}

bool setting_names_unit(std::string_view path, std::string_view unit) {
  const std::vector<std::string_view> parts = split(path, '/');
  const std::string_view stem = unit.substr(0, unit.rfind('.'));
  // These are the links of an init script, such as rc2.d/S01ssh.
  if (path.starts_with("rc") && parts.size() == 2 && parts[1].size() > 3) return parts[1].substr(3) == stem;
  if (path.starts_with("init.d/")) return parts.back() == stem;
  const size_t at = unit.find('@');
  const std::string pattern =
      at == std::string_view::npos ? "" : concat({unit.substr(0, at + 1), unit.substr(stem.size())});
  return parts[0] == "systemd" && std::ranges::any_of(parts, [&](std::string_view part) {
           if (part.ends_with(".d")) part.remove_suffix(2);
           return part == unit || part == pattern;
         });
}

bool setting_configures_unit(std::string_view path, std::string_view unit) {
  constexpr size_t kShortestName = 3;
  // A unit of systemd's own has its settings in a file of that directory, beside the units.
  for (const std::string_view directory : {"default/", "systemd/"}) {
    if (path.starts_with(directory)) path.remove_prefix(directory.size());
  }
  if (unit.starts_with("systemd-")) unit.remove_prefix(std::string_view("systemd-").size());
  const std::string_view name = path.substr(0, path.find_first_of("/.-"));
  const std::string_view program = unit.substr(0, unit.find_first_of(".-@"));
  // These well-known servers have their settings under another name.
  constexpr std::array<std::pair<std::string_view, std::string_view>, 5> kOtherNames{
      {{"mysql", "mariadb"}, {"samba", "smbd"}, {"samba", "nmbd"}, {"bind", "named"}, {"ldap", "slapd"}}};
  if (std::ranges::count(kOtherNames, std::pair(name, program)) > 0) return true;
  return std::min(name.size(), program.size()) >= kShortestName &&
         (name.starts_with(program) || program.starts_with(name));
}

}  // namespace tally
