#include "userspace/publish/initramfs.hpp"

#include "shared/settings.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/trees/archive.hpp"

namespace tally::update {

std::map<Path, std::string> agent_files(const Settings& settings, const Trust& trust) {
  std::map<Path, std::string> files{{"/etc/tallyboot-state-dir", settings.state_directory.string() + "\n"}};
  for (const auto& [name, text] :
       AgentTrust{settings.compatible, trust, settings.root.requires_verity}.files())
    files[kAgentTrustDirectory / name] = text;
  return files;
}

std::string with_files_added(std::string initramfs, const std::map<Path, std::string>& files) {
  Spool spool;
  Items items;
  for (const auto& [path, text] : files) {
    items[path.relative_path()] = std::make_shared<Item>(spool.add(stream_of(text)));
    for (Path parent = path.relative_path().parent_path(); !parent.empty(); parent = parent.parent_path())
      items[parent] = std::make_shared<Item>(Item{S_IFDIR | 0755});
  }
  const Scratch scratch;
  write_archive(items, ArchiveFormat::Cpio, scratch / "cpio");
  // The kernel looks for an archive only at a multiple of four bytes.
  initramfs.resize((initramfs.size() + 3) / 4 * 4);
  return initramfs + read_file(scratch / "cpio", 16 * kMaxSettingsBytes).value();
}

}  // namespace tally::update
