// Which calls of the real dpkg count as a run of their own.
#include <gmock/gmock.h>

#include "test/harness/workspace.hpp"

namespace tally::test {
namespace {

// dpkg sees an empty /var/lib/dpkg, and our settings in place of this machine's.
std::string calls_for(const std::string& command) {
  const Workspace here;
  return must_run({"unshare", "-rm", "sh", "-ec",
                   R"sh(cd "$0"; PATH=$PATH:/usr/sbin; mkdir -p bin settings other/var/lib/dpkg
    mount -t tmpfs none /var/lib/dpkg; mount --bind settings /etc/dpkg/dpkg.cfg.d; echo log=/dev/null >settings/log
    install -D "$1/dpkg-hook" lib/tallyboot/dpkg-hook; sed "s|@PREFIX@|$0|g" "$1/dpkg.cfg" >settings/tallyboot
    printf '#!/bin/sh\necho "$1 $2 $(cat /proc/$3/comm)"; exit 1\n' >bin/tallyctl; chmod +x bin/tallyctl
    )sh" + command,
                   here.path(), project_path("userspace/programs/hooks")});
}

TEST(DpkgHook, DpkgAloneIsARunAndIsNeverStopped) {
  EXPECT_EQ(calls_for("dpkg --configure -a"), "before-dpkg --alone dpkg\nafter-dpkg --alone dpkg\n");
}

TEST(DpkgHook, NoOtherCallIsOne) {
  for (const char* command :
       {"DPKG_FRONTEND_LOCKED=true dpkg --configure -a", "dpkg --root other --configure -a",
        "dpkg --admindir other/var/lib/dpkg --configure -a", "dpkg --dry-run --configure -a",
        "dpkg --add-architecture i386"})
    EXPECT_EQ(calls_for(command), "") << command;
}

}  // namespace
}  // namespace tally::test
