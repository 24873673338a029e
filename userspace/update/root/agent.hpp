// What the initramfs does: it picks the root that belongs to the kernel, and counts a trial's one attempt.
#pragma once

#include "userspace/update/root/boot_identity.hpp"
#include "userspace/update/root/mounter.hpp"

namespace tally::update {

// The agent writes this as the cause when it finds a root's attempt spent. Every release's agent does.
constexpr const char* kNeverReportedBack = "the new root never reported back";

enum class AgentResult {
  Mounted,
  Counted,  // the committed root is mounted, and if this boot fails, a reboot leads towards the previous one
  OnTrial,
  PlainRoot,  // no image is mounted, which leaves the data partition as the root
  Reboot,     // this kernel's root has failed, and the loader has to fall back
};

// Returns whether a release is being tried, or its trial is being concluded.
bool is_updating(FileSystem& files, const Path& state_directory);

struct Agent {
  RootDirectory& directory;
  Variables& variables;
  BootIdentity booted;
  // This says whether rebooting leads away from this kernel in the end.
  bool has_fallback = true;
  std::function<void(const Layers&, RootUse)> mount;
  std::function<void(const std::string&)> warn;
  // While a release is being tried, a failure says nothing about the committed root.
  bool is_updating = false;
  // With `count-always`, this is the booted entry's counter.
  std::optional<Counter> tries = std::nullopt;
  bool requires_verity = false;

  // Mounts the best root that works, and never throws.
  AgentResult run();

 private:
  bool attempt(const std::function<void()>& step);
  void fail(const std::string& cause);
  // Returns the cause if the root does not mount.
  std::optional<std::string> mount_proven(const Layers& layers);
  std::optional<std::string> find_damage(const Layers& layers);
  std::optional<AgentResult> try_next(const Roots& roots);
  std::optional<AgentResult> try_current(const Roots& roots);
  void give_up(const Layers& layers, const std::string& cause);
  bool redirect(const Roots& roots, bool was_redirected);
};

}  // namespace tally::update
