// What a restore does to each kind of file.
#include <gmock/gmock.h>

#include "test/harness/small_disk.hpp"
#include "test/harness/tree_scripts.hpp"
#include "test/snapshot/restored_files.hpp"
#include "userspace/packages/coverage.hpp"
#include "userspace/packages/layout.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

TEST_F(RestoredFiles, EveryKindComesBackWithItsModeAndAttributes) {
  shell(
      R"(cd usr; mkdir dir empty; echo a >dir/file; echo b >file; echo c >twin; ln twin twin2; ln -s file link
    echo d >suid; chmod 4711 suid; echo e >attr; setfattr -n user.a -v 1 attr; mkfifo pipe; echo f >'new
line'; echo g >same; setfacl -m u:12:r same; chmod 700 empty)");
  const std::string inspect =
      R"(cd usr; find . -type f -printf '%p %m %n\n' -o -printf '%p %y %m %l\n' | sort
    getfattr -d -m - attr same; cat dir/file file twin2 same)";
  const std::string before = shell(inspect);
  undo([&] {
    shell(R"(cd usr; rm -r dir file twin twin2 link pipe new*; ln -s ../home dir; mkdir -p file/deep link
      chmod 755 suid empty; setfattr -x user.a attr; setfattr -n user.b -v 2 attr; touch -r same t; echo G >same
      touch -r t same; setfacl -b same)");
  });
  EXPECT_EQ(shell(inspect), before);
  EXPECT_EQ(shell("find home"), "home\nhome/user\nhome/user/letter\n");
}

TEST_F(RestoredFiles, TheUsersEditWinsOverBothVersions) {
  undo([&] { server.install("app", "2"); },
       "echo own >etc/app.conf; chmod 600 etc/hosts; ln -s hosts etc/link");
  EXPECT_EQ(shell("cat etc/app.conf; stat -c %a etc/hosts; readlink etc/link"), "own\n600\nhosts\n");
}

TEST_F(RestoredFiles, AnEditInADirectoryOfTheUndonePackageStays) {
  undo(
      [&] {
        server.install("tool", "1", {{"etc/tool/a", "a"}, {"etc/tool/b", "b"}});
      },
      "echo own >etc/tool/b");
  EXPECT_EQ(shell("ls etc/tool; cat etc/tool/b"), "b\nown\n");
}

TEST_F(RestoredFiles, InOptOnlyThePackagesFilesGoBack) {
  server.install("vendor", "1", {{"opt/vendor/program", "1"}});
  undo([&] {
    server.install("vendor", "2", {{"opt/vendor/program", "2"}, {"opt/vendor/plugin", "2"}});
    write(server.root / "opt/vendor/data", "written while dpkg ran");
  });
  EXPECT_EQ(shell("ls opt/vendor; cat opt/vendor/program"), "data\nprogram\n1");
}

TEST_F(RestoredFiles, InVarAPackagesFileGoesBackUnlessItHasBecomeData) {
  server.install("site", "1", {{"var/www/page", "1"}, {"var/www/gone", "1"}, {"var/www/guests", "1"}});
  undo(
      [&] {
        server.install("site", "2", {{"var/www/page", "2"}, {"var/www/guests", "2"}});
      },
      "printf own >var/www/guests");
  EXPECT_EQ(shell("cd var/www; cat page gone guests"), "11own");
}

TEST_F(RestoredFiles, TheUsersOwnFilesInUsrStayAndAPatchToTheUndoneVersionGoes) {
  shell("deb tool 1 usr/bin/tool; deb other 1 usr/bin/other usr/share/other/unwanted");
  undo("deb tool 2 usr/bin/tool usr/share/tool/new",
       "printf own | tee usr/bin/{own,other,tool} usr/share/tool/own; rm usr/share/other/unwanted");
  EXPECT_EQ(shell("cd usr; cat bin/{own,other,tool}; find share -type f"), "ownown1share/tool/own\n");
}

TEST_F(RestoredFiles, APackagesFilesGoWhereverTheyAreAndWheneverItWasBuilt) {
  shell("mkdir -p srv/opt; ln -s srv/opt opt; deb site 1 var/www/{page,guests} opt/site/program");
  undo("deb site 2 var/www/{page,guests,new/page} opt/site/{program,plugin} srv/tool/{empty,data}",
       "printf own | tee var/www/guests srv/tool/data opt/site/notes");
  EXPECT_EQ(shell("find var/www srv -type f -printf '%p ' -exec cat {} ';' -printf '\\n' | sort; ls var/www"),
            "srv/opt/site/notes own\nsrv/opt/site/program 1\nsrv/tool/data own\nvar/www/guests own\n"
            "var/www/page 1\nguests\npage\n");
}

TEST_F(RestoredFiles, WhatDpkgDidUnseenGoesBackWithItsRecords) {
  shell("deb tool 1 usr/bin/tool etc/tool/settings");
  undo(":", "deb tool 2 usr/bin/{tool,new} etc/tool/settings; echo own >etc/tool/own");
  EXPECT_EQ(shell("cat usr/bin/tool etc/tool/*; ls usr/bin"), "1own\n1app\nlinux-1\ntool\n");
}

TEST_F(RestoredFiles, ARepositoryKeepsEveryCommit) {
  const std::string commit = "cd etc; git add -A; git -c user.name=- -c user.email=- commit -qm ";
  shell("git init -q etc; " + commit + "before");
  server.apt([&] { shell("deb tool 1 etc/tool/settings; " + commit + "within; git gc -q"); });
  shell("echo own >etc/hosts; " + commit + "between");
  undo("deb tool 2 etc/tool/settings; " + commit + "last");
  EXPECT_EQ(shell("cd etc; git fsck --strict --no-dangling; git log --format=%s; git status --short"),
            "last\nbetween\nwithin\nbefore\n D tool/settings\n?? apt/\n");
}

TEST_F(RestoredFiles, ADatabaseStaysWithItsLog) {
  shell("printf 1 | tee etc/{a.db,a.db-wal,b.db,b.db-wal}");
  undo("printf 2 | tee etc/{a.db,a.db-wal,b.db,b.db-wal}", "printf 3 | tee etc/{a.db,b.db-wal}");
  EXPECT_EQ(shell("cat etc/{a.db,a.db-wal,b.db,b.db-wal}"), "3223");
}

TEST_F(RestoredFiles, NoCacheIsNewerThanAFileThatCameBackAndPythonsStillFits) {
  shell(
      "deb tool 1 etc/apparmor.d/tool usr/share/tool/{rules,module.py}; touch -d @1000 etc/apparmor.d/tool "
      "usr/share/tool/*");
  undo("deb tool 2 etc/apparmor.d/tool usr/share/tool/{rules,module.py}; touch -d '1 second ago' var/cache");
  EXPECT_EQ(shell("find etc/apparmor.d usr/share -type f -newer var/cache; stat -c %Y usr/share/tool/*.py"),
            "etc/apparmor.d/tool\nusr/share/tool/rules\n1000\n");
}

TEST_F(RestoredFiles, ALinkThatBecameADirectoryComesBackAndNoFileInItIsLost) {
  shell(
      "mkdir -p usr/share/real srv/data; ln -s real usr/share/doc; ln -s ../../srv/data var/lib/tool; deb "
      "tool 1 usr/bin/tool;"
      "echo /var/lib/tool >>var/lib/dpkg/info/tool.list");
  undo("rm usr/share/doc var/lib/tool; deb tool 2 usr/share/doc/new var/lib/tool/new",
       "printf own | tee usr/share/doc/own var/lib/tool/rows");
  EXPECT_EQ(
      shell("readlink usr/share/doc var/lib/tool; ls usr/share/doc/; cat var/lib/tool.tallyboot-kept/*"),
      "real\n../../srv/data\nown\nown");
  EXPECT_THAT(server.history().back(), HasSubstr("Not as it was: /var/lib/tool.tallyboot-kept: "));
}

TEST_F(RestoredFiles, AFileThatCannotGoBackIsNamedAndTheRestIsDone) {
  const Workspace elsewhere;
  const SmallDisk own_mounts(elsewhere.path(), 1);
  shell("deb tool 1 etc/{a,fixed,z}");
  server.apt([&] { shell("deb tool 2 etc/{a,fixed,z}"); });
  // Only root can make a file immutable, and a mount is as much in the way.
  shell("chattr +i etc/fixed 2>/dev/null || mount --bind etc/fixed etc/fixed");
  go_back();
  shell("if mountpoint -q etc/fixed; then umount etc/fixed; else chattr -i etc/fixed; fi");
  EXPECT_EQ(shell("cat etc/{a,fixed,z}; find . -name .tallyboot-new"), "121");
  EXPECT_THAT(server.state().undo->leftovers, testing::ElementsAre(testing::StartsWith("/etc/fixed: ")));
  EXPECT_NO_THROW(server.upgrade("2"));
}

TEST_F(RestoredFiles, ASparseFileStaysSparse) {
  shell("truncate -s 200G usr/sparse; echo end >>usr/sparse");
  undo("rm usr/sparse");
  EXPECT_EQ(shell("tail -c 4 usr/sparse; find usr/sparse -size +199G -printf '%k' | grep -cx '[0-9]'"),
            "end\n1\n");
}

TEST(RandomTrees, ComeBackEqualAfterARandomChange) {
  const Server server;
  const std::string list = concat(
      {kListItems, kListHardLinks, kListAttributes, "find . -type f -size +999k -printf '%p %k\\n' | sort"});
  for (unsigned seed = 1; seed <= 12; ++seed) {
    Server copy(server);
    const auto in_tree = [&](const std::string& script) {
      return must_run({"bash", "-ec", "mkdir -p $0; cd $0\n" + script, copy.root / "usr/share"});
    };
    TreeScripts tree(seed, TreeScripts::Privileges::None);
    const std::string before = in_tree(tree.grow(40) + list);
    copy.apt([&] { EXPECT_NE(in_tree(tree.change(15) + list), before); });
    copy.with_snapshots(
        [](snapshot::Snapshots& snapshots) { snapshots.request_restore(1, "it was asked for"); });
    copy.reboot();
    ASSERT_EQ(in_tree(list), before) << "with the seed " << seed;
  }
}

TEST_F(RestoredFiles, AnAccountThatReturnsGetsAnIdOfItsOwnAndItsGroupsBack) {
  shell(
      R"(echo app:x:100:100::/var/lib/app:/bin/false >>etc/passwd; printf 'adm:x:4:app,left\napp:x:100:\n' >etc/group)");
  undo(R"(sed -i /^app/d etc/passwd; echo new:x:100:100::/var/lib/new:/bin/false >>etc/passwd
    printf 'adm:x:4:left,new\nnew:x:100:\n' >etc/group)",
       "sed -i s/left,/own,/ etc/group");
  EXPECT_EQ(server.file("etc/group"), "adm:x:4:own,new,app\nnew:x:100:\napp:x:999:\n");
  EXPECT_THAT(server.file("etc/passwd"),
              testing::EndsWith(
                  "\nnew:x:100:100::/var/lib/new:/bin/false\napp:x:999:999::/var/lib/app:/bin/false\n"));
}

TEST_F(RestoredFiles, ARenamedAccountGetsItsNameBackAndKeepsItsData) {
  shell("echo ntp:x:100:100::/var/lib/ntp:/bin/false >>etc/passwd; echo ntp:x:100: >etc/group");
  const std::string before = shell("cat etc/{passwd,group}");
  undo("sed -i s/^ntp/_ntp/ etc/{passwd,group}");
  EXPECT_EQ(shell("cat etc/{passwd,group}"), before);
}

TEST_F(RestoredFiles, AptLeavesAHeldVersionAloneWhateverElseIsPinned) {
  shell(
      R"(mkdir -p etc/apt/preferences.d var/lib/apt/lists/partial var/cache/apt srv/mirror; deb tool 1 usr/bin/tool
    for each in tool:2 other:1 other:2; do
      printf 'Package: %s\nVersion: %s\nArchitecture: all\nFilename: x\nSize: 1\n\n' ${each/:/ }
    done >srv/mirror/Packages
    echo "deb [trusted=yes] file:$PWD/srv/mirror ./" >etc/apt/sources.list; echo "Dir \"$PWD\";" >../apt.conf)");
  const auto candidates = [&] {
    return shell(R"(export APT_CONFIG=$PWD/../apt.conf LC_ALL=C; apt-get -qq update 2>/dev/null
      apt-cache policy tool other 2>&1 | sed -n 's/ *Candidate: //p; /^[NW]:/p' | paste -s)");
  };
  undo("deb tool 2 usr/bin/tool");
  EXPECT_EQ(candidates(), "1\t2\n");
  shell(R"(printf 'Package: tool\nPin: version *\nPin-Priority: 900\n' >etc/apt/preferences.d/00-vendor)");
  EXPECT_EQ(candidates(), "1\t2\n");
  shell(
      R"(printf 'Package: %s\nPin: version %s\nPin-Priority: 1001\n\n' tool 2 other 1 >etc/apt/preferences)");
  EXPECT_EQ(candidates(), "1\t1\n");
  snapshot::write_holds(server.root, {});
  EXPECT_EQ(candidates(), "2\t1\n");
}

TEST_F(RestoredFiles, NoPasswordAndNoDeletedAccountComesBack) {
  shell("printf 'root:leaked\\nleaver:x\\ndaemon:x\\n' >etc/shadow");
  undo([&] { shell("printf 'root:during\\nleaver:x\\nnew:x\\n' >etc/shadow"); },
       "sed -i /leaver/d etc/shadow");
  EXPECT_EQ(server.file("etc/shadow"), "root:during\nnew:x\ndaemon:x\n");
}

TEST_F(RestoredFiles, ANewDependencyIsNotHeldAndNoPatternReachesApt) {
  undo([&] {
    for (const char* package : {"libnew", "tool"}) server.install(package, "1:2~b+c");
    // dpkg would install no package of that name.
    shell(R"(printf 'Package: *\nStatus: install ok installed\nVersion: 1\n\n' >>var/lib/dpkg/status)");
    write(server.root / "var/lib/apt/extended_states", "Package: libnew\nAuto-Installed: 1\n");
  });
  EXPECT_THAT(server.file(snapshot::kHoldsFile),
              testing::EndsWith(".\n\nPackage: tool:any\nPin: version 1:2~b+c\nPin-Priority: -1\n"));
}

TEST_F(RestoredFiles, HoldsThatWereSavedOnWindowsAreRead) {
  write(server.root / snapshot::kHoldsFile,
        "Package: a:any\r\nPin: version 1\r\n\r\n# mine\r\nPackage: b\r\nPin: version 2");
  EXPECT_EQ(server.holds(), "a=1 b=2");
}

TEST_F(RestoredFiles, ASwapFileOrAForeignUsrIsRefused) {
  const auto check = [&] { snapshot::check_layout(server.root); };
  shell("touch swapfile; printf '/dev/null none swap sw 0 0\\n/gone none swap sw 0 0\\n' >etc/fstab");
  EXPECT_NO_THROW(check());
  shell("echo '/swapfile none swap sw 0 0' >>etc/fstab");
  EXPECT_THAT(check,
              testing::ThrowsMessage<Error>(HasSubstr("the swap file /swapfile is in the root's subvolume")));
  shell("rm -r usr; ln -s /proc usr");
  EXPECT_THAT(check, testing::ThrowsMessage<Error>(HasSubstr("/usr is outside the root's subvolume")));
}

TEST(SnapshotState, Version1IsReadWholeAndUnknownFieldsSurvive) {
  const std::string sample = read(project_path("test/samples/snapshots-v1.json"));
  const auto state = snapshot::State::parse(sample);
  EXPECT_EQ(state.serialize(), sample);
  EXPECT_EQ(state.last_good()->boot.entry, "os-~snapshot-1.conf");
  EXPECT_EQ(state.restore->phase, snapshot::Restore::Phase::Copied);

  Json later = Json::parse(sample);
  later["new"] = later["snapshots"][0]["new"] = later["restore"]["new"] = 1;
  EXPECT_EQ(Json::parse(snapshot::State::parse(later.dump()).serialize()).flatten().size(),
            later.flatten().size());
  later["version"] = 2;
  EXPECT_THROW(snapshot::State::parse(later.dump()), NewerFormat);
}

TEST(SnapshotState, NoNameLeavesTheStore) {
  for (const char* name : {"/etc", "../@rootfs"}) {
    Json state = Json::parse(read(project_path("test/samples/snapshots-v1.json")));
    state["mark"] = name;
    EXPECT_THROW(snapshot::State::parse(state.dump()), Error);
  }
}

}  // namespace
}  // namespace tally::test
