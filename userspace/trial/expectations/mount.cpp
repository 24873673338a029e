// A mount that fstab asks for at each boot.
#include "userspace/linux/mount_table.hpp"
#include "userspace/trial/expectations/survey.hpp"

namespace tally {
namespace {

// The last mount on a path is the one that shows.
std::optional<MountLine> find_mount(const std::vector<MountLine>& table, const std::string& target) {
  const auto found = std::ranges::find(table.rbegin(), table.rend(), target, &MountLine::target);
  return found == table.rend() ? std::nullopt : std::optional(*found);
}

std::vector<Expectation> observe_mounts(Survey& survey) {
  const std::vector<MountLine> mounted = read_mounts(survey.machine.root);
  std::vector<Expectation> found;
  for (const MountLine& line : read_fstab(survey.machine.root)) {
    const auto mount = line.is_optional ? std::nullopt : find_mount(mounted, line.target);
    if (!mount) continue;
    const bool is_writable = !mount->is_read_only && !line.is_read_only;
    found.push_back({"",
                     "mount:" + line.target,
                     format_text("{} is mounted{}", line.target, is_writable ? ", and writable" : ""),
                     "",
                     {},
                     {{"target", line.target}, {"writable", is_writable}, {"remote", line.is_remote}}});
  }
  return found;
}

bool mount_depends_on(const Expectation& /*mount*/, std::string_view setting) {
  return setting == "fstab";
}

Finding check_mount(const Expectation& expected, Survey& survey) {
  const std::string target = expected.facts.at("target");
  const auto mount = find_mount(read_mounts(survey.machine.root), target);
  if (mount && (!mount->is_read_only || !expected.facts.at("writable"))) return holds(expected);
  const auto line = find_mount(read_fstab(survey.machine.root), target);
  if ((!line || line->is_optional || (mount && line->is_read_only)) && !survey.edits_of(expected).empty())
    return is_given_up(expected, "fstab no longer asks for it");
  return is_unmet(expected, target + (mount ? " is read-only" : " is not mounted"),
                  expected.facts.at("remote") ? Origin::Outside : Origin::Machine);
}

}  // namespace

extern const ExpectationKind kMountKind{"mount", observe_mounts, mount_depends_on, check_mount};

}  // namespace tally
