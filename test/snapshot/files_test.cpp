// What a restore does to each kind of file.
#include <gmock/gmock.h>
#include <sys/xattr.h>

#include "test/snapshot/server.hpp"
#include "userspace/snapshot/coverage.hpp"
#include "userspace/snapshot/layout.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

class RestoredFiles : public testing::Test {
 protected:
  // Makes the change in a run of apt, and then the user's own, and goes back.
  void undo(const std::function<void()>& by_dpkg, const std::string& by_user = ":") {
    server.apt(by_dpkg);
    shell(by_user);
    server.guard([](snapshot::Guard& guard) { guard.request_restore(1, "it was asked for"); });
    server.reboot();
  }
  std::string shell(const std::string& script) const {
    return must_run({"sh", "-ec", "cd \"$0\"; " + script, server.root});
  }

  Server server;
};

TEST_F(RestoredFiles, EveryKindComesBackWithItsModeTimeAndAttributes) {
  shell(
      R"(cd usr; mkdir dir empty; echo a >dir/file; echo b >file; echo c >twin; ln twin twin2; ln -s file link
    echo d >suid; chmod 4711 suid; echo e >attr; setfattr -n user.a -v 1 attr; mkfifo pipe; echo f >'new
line'; echo g >same; setfacl -m u:12:r same; chmod 700 empty)");
  const std::string inspect =
      R"(cd usr; find . -type f -printf '%p %m %n %T@\n' -o -printf '%p %y %m %l\n' | sort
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

TEST_F(RestoredFiles, NoPasswordAndNoDeletedAccountComesBack) {
  shell("printf 'root:leaked\\nleaver:x\\ndaemon:x\\n' >etc/shadow");
  undo([&] { shell("printf 'root:during\\nleaver:x\\nnew:x\\n' >etc/shadow"); },
       "sed -i /leaver/d etc/shadow");
  EXPECT_EQ(server.file("etc/shadow"), "root:during\nnew:x\ndaemon:x\n");
}

TEST_F(RestoredFiles, ANewDependencyIsNotHeldAndNoPatternReachesApt) {
  undo([&] {
    for (const char* package : {"libnew", "tool", "*"}) server.install(package, "1:2~b+c");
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
