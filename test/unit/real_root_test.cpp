#include "userspace/linux/real_root.hpp"

#include <gtest/gtest.h>

#include "test/harness/workspace.hpp"

namespace tally::test {
namespace {

namespace fs = std::filesystem;

TEST(Surroundings, OnlyTheRealRootUnderSystemdMayBeRebootedDirectly) {
  const std::vector<std::pair<std::string, std::function<void(const Path&)>>> cases{
      {"real", [](const Path&) {}},
      {"real, from an exported container",
       [](const Path& root) {
         write(root / ".dockerenv", "");
         write(root / "run/systemd/container", "docker\n");
       }},
      {"container",
       [](const Path& root) { fs::rename(root / "proc/self/ns/other", root / "proc/self/ns/pid"); }},
      {"chroot", [](const Path& root) { fs::rename(root / "proc/1/other", root / "proc/1/root"); }},
      {"no /proc", [](const Path& root) { fs::remove_all(root / "proc"); }},
      {"another init", [](const Path& root) { write(root / "proc/1/comm", "init\n"); }}};
  for (const auto& [name, change] : cases) {
    const Workspace root;
    write(root / "proc/1/comm", "systemd\n");
    for (const char* directory : {"proc/self/ns", "run/systemd/system"})
      fs::create_directories(root / directory);
    fs::create_symlink("pid:[4026531836]", root / "proc/self/ns/pid");
    fs::create_symlink("pid:[4026532201]", root / "proc/self/ns/other");
    fs::create_symlink(root.path(), root / "proc/1/root");
    fs::create_symlink("/", root / "proc/1/other");
    change(root.path());
    EXPECT_EQ(is_booted_machine(root.path()), name.starts_with("real")) << name;
  }
}

TEST(Surroundings, NoTestCanRebootThisMachine) {
  constexpr uint64_t kSysBoot = 1 << 22;
  const std::string status = read("/proc/self/status");
  EXPECT_EQ(std::stoull(status.substr(status.find("CapEff:") + 7), nullptr, 16) & kSysBoot, 0U)
      << "run the tests through make";
}

}  // namespace
}  // namespace tally::test
