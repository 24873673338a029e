#pragma once

#include <gmock/gmock.h>

#include "test/snapshot/server.hpp"

namespace tally::test {

class RestoredFiles : public testing::Test {
 protected:
  // Makes the change in a run of apt, and then the user's own, and goes back.
  void undo(const std::function<void()>& by_dpkg, const std::string& by_user = ":") {
    server.apt(by_dpkg);
    shell(by_user);
    go_back();
  }
  void undo(const std::string& by_script, const std::string& by_user = ":") {
    undo([&] { shell(by_script); }, by_user);
  }
  void go_back() {
    server.with_snapshots(
        [](snapshot::Snapshots& snapshots) { snapshots.request_restore(1, "it was asked for"); });
    server.reboot();
  }

  // The script runs in the root. `deb NAME VERSION FILE...` has the real dpkg install a package that is built
  // now, each of whose files holds the version. A file in /etc is a conffile.
  std::string shell(const std::string& script) const {
    return must_run({"bash", "-ec", std::string(R"(cd "$0"; PATH=$PATH:/usr/sbin
deb() (
  root=$PWD; cd ../..; rm -rf package; mkdir -p package/DEBIAN; cd package
  printf 'Package: %s\nVersion: %s\nArchitecture: all\nMaintainer: -\nDescription: -\n' $1 $2 >DEBIAN/control
  for file in "${@:3}"; do
    mkdir -p ${file%/*}; printf $2 >$file; [[ $file != etc/* ]] || echo /$file >>DEBIAN/conffiles
  done
  dpkg-deb -Znone -b . ../$1.deb
  dpkg --root "$root" --log /dev/null --force-not-root -i ../$1.deb
) >/dev/null
)") + script,
                     server.root});
  }

  Server server;
};

}  // namespace tally::test
