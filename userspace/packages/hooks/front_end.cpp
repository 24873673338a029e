#include "userspace/packages/hooks/front_end.hpp"

#include <fcntl.h>

#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/linux/package_locks.hpp"

namespace tally::snapshot {
namespace {

constexpr size_t kMaxCommandBytes = 100;
constexpr const char* kLoneDpkgFile = "/run/tallyboot/lone-dpkg";

FrontEnd describe_process(pid_t process) {
  const auto file = Descriptor::open(format_text("/proc/{}/cmdline", process), O_RDONLY);
  const auto bytes = file ? file->read(kMaxSettingsBytes) : file.failure();
  FrontEnd found{process, ""};
  for (const std::string_view word : split(bytes ? std::string_view(*bytes) : "", '\0')) {
    const std::string name = Path(word).filename();
    const bool is_program = found.command.empty();
    if (word.starts_with('-') || contains(word, "::") || (is_program && name.starts_with("python"))) continue;
    if (is_program && name.starts_with("dpkg")) found.kind = FrontEnd::Kind::DpkgAlone;
    if (is_program && name.starts_with("unattended-upgrade")) found.kind = FrontEnd::Kind::UnattendedUpgrades;
    const bool fits = found.command.size() + name.size() <= kMaxCommandBytes;
    append_words(found.command, fits ? printable(name) : "...");
    if (!fits) break;
  }
  return found.command.empty() ? FrontEnd{process} : found;
}

}  // namespace

FrontEnd find_front_end(const Target& target) {
  if (const auto process = find_package_manager(target.in_root("/")); process > 0)
    return describe_process(*process);
  const auto noted = parse_decimal(read_file(target.in_root(kLoneDpkgFile), kMaxSettingsBytes).value_or(""));
  const FrontEnd lone = describe_process(static_cast<pid_t>(noted.value_or(0)));
  return lone.kind == FrontEnd::Kind::DpkgAlone ? lone : FrontEnd();
}

void note_lone_dpkg(pid_t process) {
  LinuxFileSystem().make_directories(Path(kLoneDpkgFile).parent_path());
  LinuxFileSystem().replace(kLoneDpkgFile, std::to_string(process));
}

}  // namespace tally::snapshot
