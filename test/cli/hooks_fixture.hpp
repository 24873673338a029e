#pragma once

#include "test/harness/pe_file.hpp"
#include "test/sandbox/sandbox.hpp"

namespace tally::test {

// A system under a root, whose hooks find a tallyctl that stays within it.
class Hooks : public Sandbox {
 protected:
  Hooks() {
    write(root / "etc/kernel/entry-token", "os\n");
    write(root / "etc/kernel/cmdline", "# note\nroot=x\nquiet\n");
    write(root / "etc/os-release", "ID=debian\nPRETTY_NAME='Debian 13'\n");
    write(root / "bin/tallyctl", concat({"#!/bin/sh\nexec ", project_path("build/test/tallyctl").string(),
                                         " --root ", root.path().string(), " --esp-path /esp --efivars-path ",
                                         (root / "efivars").string(), " \"$@\"\n"}));
    permissions(root / "bin/tallyctl", std::filesystem::perms::owner_all);
    ok({"install"});
  }

  Outcome hook(const std::string& script, const Path& link, const Strings& words,
               const std::string& setting = "X=") {
    create_directories((root / link).parent_path());
    if (!exists(root / link)) create_symlink(project_path("userspace/programs/hooks") / script, root / link);
    Strings command{"env", "PATH=" + (root / "bin").string() + ":/usr/bin:/bin", setting, root / link};
    command.insert(command.end(), words.begin(), words.end());
    return run(command);
  }

  Outcome install_kernel(const std::string& version, const std::string& initrd = "initrd") {
    write(root / ("boot/vmlinuz-" + version), empty_program());
    write(root / ("boot/initrd.img-" + version), initrd);
    return hook("debian-kernel-hook", "postinst.d/hook", {version, root / ("boot/vmlinuz-" + version)});
  }

  // tallyctl, on this system.
  Outcome in_system(Strings words) {
    words.insert(words.begin(), root / "bin/tallyctl");
    return run(words);
  }

  // Returns the id of the entry that boots next.
  std::string next() { return ok({"rauc", "get-primary"}); }
  std::string entry(const std::string& name) { return read(esp / "loader/entries" / (name + ".conf")); }

  int remove_kernel(const std::string& version, const std::string& action = "remove") {
    return hook("debian-kernel-hook", "postrm.d/hook", {version}, "DEB_MAINT_PARAMS=" + action).status;
  }
};

}  // namespace tally::test
