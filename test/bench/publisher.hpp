#pragma once

#include "test/harness/guest.hpp"

namespace tally::test {

// Makes bundles with the real tallyupdate, for the device in "device".
class Publisher : public Workspace {
 public:
  Publisher() {
    shell("$1 keygen key.pem; mkdir -p device/etc/tallyboot/keys; cp key.pub.pem device/etc/tallyboot/keys");
    write(*this / "device/etc/tallyboot/update.toml", "compatible = 'bench'\n");
  }

  // In this directory. $1 is tallyupdate, and $2 the guest's root file system.
  std::string shell(const std::string& script) const {
    return must_run({"bash", "-ec", "cd $0; " + script, path(), project_path("build/bin/tallyupdate"),
                     guest_file("root.ext4")});
  }

  // Gives the one payload of the bundle, which is the directory of that name.
  Path bundle(const std::string& component, const std::string& name = "bundle") const {
    write(*this / "release.toml",
          "version = '1'\ncompatible = 'bench'\n[[component]]\nname = 'it'\n" + component);
    return lines_of(shell("rm -rf " + name + "; $1 bundle release.toml --key key.pem --output " + name +
                          " >&2; ls $PWD/" + name + "/*.zst"))
        .at(0);
  }
};

}  // namespace tally::test
