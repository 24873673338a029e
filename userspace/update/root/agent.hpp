// What the initramfs does: it picks the root that belongs to the kernel, and counts a trial's one attempt.
#pragma once

#include "userspace/update/root/boot_identity.hpp"
#include "userspace/update/root/mounter.hpp"

namespace tally::update {

// The agent writes this as the cause when it finds a root's attempt spent. Every release's agent does.
constexpr const char* kNeverReportedBack = "the new root never reported back";

enum class AgentResult {
  Mounted,
  OnTrial,
  PlainRoot,  // the data partition is the root
  Reboot,     // this kernel's root has failed, and the loader has to fall back
};

struct Agent {
  RootDirectory& directory;
  BootIdentity booted;
  // This says whether rebooting leads away from this kernel in the end.
  bool has_fallback = true;
  std::function<void(const Layers&, RootUse)> mount;
  std::function<void(const std::string&)> warn;

  // Mounts the best root that works, and never throws.
  AgentResult run();

 private:
  bool attempt(const std::function<void()>& step);
  void fail(const std::string& cause);
  std::optional<AgentResult> try_next(const Roots& roots);
};

}  // namespace tally::update
