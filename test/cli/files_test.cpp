#include "test/harness/pe_file.hpp"
#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::SizeIs;
using Files = Sandbox;

TEST_F(Files, IsInstalledFollowsInstallAndRemoveButNoDryRun) {
  EXPECT_THAT(ok({"install", "--dry-run"}), HasSubstr("Would write"));
  EXPECT_THAT(names_in(esp), ElementsAre("linux"));
  EXPECT_EQ(tallyctl({"is-installed"}).status, 1);
  ok({"update"});
  ok({"install", "--no-variables"});
  EXPECT_EQ(ok({"is-installed"}), "yes\n");
  EXPECT_EQ(ok({"update"}), "Nothing to do.\n");
  EXPECT_THAT(ok({"remove"}), HasSubstr("Make sure that the machine has one"));
  EXPECT_EQ(tallyctl({"is-installed"}).output, "no\n");
}

TEST_F(Files, PathsAreFoundUnderARootAndGracefulNeedsNone) {
  const Path program = project_path("build/test/tallyctl");
  EXPECT_EQ(run({program, "update", "--root", root.path()}).status, 1);
  EXPECT_EQ(run({program, "update", "--root", root.path(), "--graceful"}).status, 0);
  write(root / "boot/efi/EFI/x", "");
  EXPECT_EQ(must_run({program, "-p", "--root", root.path()}), (root / "boot/efi").string() + "\n");
  EXPECT_EQ(ok({"-x", "--boot-path", root / "boot"}), (root / "boot").string() + "\n");
}

TEST_F(Files, TimeoutsAndTheFirmwareRequestGoIntoVariables) {
  ok({"set-timeout", "1min 0.5s"});
  EXPECT_EQ(get(var::kTimeout), "61");
  ok({"set-timeout-oneshot", "menu-force"});
  EXPECT_EQ(get(var::kTimeoutOneShot), "menu-force");
  EXPECT_THAT(refused({"reboot-to-firmware", "yes"}), HasSubstr("does not offer it"));
  set_bytes(var::kIndicationsSupported, number_bytes<uint64_t>(0x41));
  set_bytes(var::kIndications, number_bytes<uint64_t>(0x40));
  EXPECT_EQ(ok({"reboot-to-firmware"}), "supported\n");
  ok({"reboot-to-firmware", "true"});
  EXPECT_EQ(ok({"reboot-to-firmware"}), "active\n");
  EXPECT_EQ(read(file_of(var::kIndications)).substr(4), number_bytes<uint64_t>(0x41));
}

TEST_F(Files, RandomSeedRenewsTheSeedAndKeepsTheToken) {
  ok({"random-seed"});
  const std::string seed = read(esp / "loader/random-seed");
  const std::string token = read(file_of(var::kSystemToken));
  ok({"random-seed"});
  EXPECT_THAT(read(esp / "loader/random-seed"), testing::AllOf(SizeIs(32), testing::Ne(seed)));
  EXPECT_EQ(read(file_of(var::kSystemToken)), token);
}

TEST_F(Files, UnlinkTakesOnlyWhatNoOtherEntryMentions) {
  write(esp / "a/own", "");
  write(esp / "a/shared", "");
  write(root / "outside", "");
  add_entry("a+1", "initrd /a/own\ninitrd /a/shared\ninitrd /../outside\n");
  add_entry("b", "architecture aa64\noptions initrd=\\A\\SHARED\n");
  EXPECT_THAT(refused({"unlink", "*"}), HasSubstr("several files"));
  ok({"unlink", "a.conf", "-n"});
  EXPECT_THAT(entries(), SizeIs(2));
  ok({"unlink", "a.conf"});
  EXPECT_THAT(entries(), ElementsAre("b.conf"));
  EXPECT_THAT(names_in(esp / "a"), ElementsAre("shared"));
  EXPECT_TRUE(exists(esp / "linux") && exists(root / "outside"));

  for (const auto& [key, file] :
       {std::pair("efi", "EFI/other/loader.efi"), {"linux", "EFI/other/grubx64.efi"}}) {
    write(esp / file, "");
    write(esp / "loader/entries/chain.conf", concat({key, " ", file}));
    ok({"unlink", "chain"});
    EXPECT_TRUE(exists(esp / file)) << file;
  }
}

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
    if (!exists(root / link)) create_symlink(project_path("userspace/hooks") / script, root / link);
    Strings command{"env", "PATH=" + (root / "bin").string() + ":/usr/bin:/bin", setting, root / link};
    command.insert(command.end(), words.begin(), words.end());
    return run(command);
  }

  Outcome install_kernel(const std::string& version, const std::string& initrd = "initrd") {
    write(root / ("boot/vmlinuz-" + version), empty_program());
    write(root / ("boot/initrd.img-" + version), initrd);
    return hook("debian-kernel-hook", "postinst.d/hook", {version, root / ("boot/vmlinuz-" + version)});
  }

  int remove_kernel(const std::string& version, const std::string& action = "remove") {
    return hook("debian-kernel-hook", "postrm.d/hook", {version}, "DEB_MAINT_PARAMS=" + action).status;
  }
};

TEST_F(Hooks, ANewKernelGetsOneCountedEntry) {
  EXPECT_EQ(install_kernel("6.1").output, "");
  EXPECT_EQ(install_kernel("6.1").errors, "Nothing to do.\n");
  EXPECT_THAT(read(esp / "loader/entries/os-6.1+3-0.conf"),
              testing::MatchesRegex(
                  "title Debian 13\nversion 6.1\nsort-key debian\noptions root=x quiet\n"
                  "linux /os/kernel-6.1/linux-[0-9a-f]{8}\ninitrd /os/kernel-6.1/initrd-[0-9a-f]{8}\n"));
  write(root / "etc/kernel/tries", "10\n");
  install_kernel("6.2");
  EXPECT_THAT(entries(), ElementsAre("os-6.1+3-0.conf", "os-6.2+10-00.conf"));
  write(root / "etc/kernel/tries", "many\n");
  EXPECT_THAT(install_kernel("6.3").errors, HasSubstr("etc/kernel/tries:1: 'many'"));
}

TEST_F(Hooks, ANewInitramfsIsTriedBesideTheGoodOne) {
  install_kernel("6.1", "first");
  ok({"mark", "os-6.1", "good"});
  const std::string good = read(esp / "loader/entries/os-6.1.conf");
  install_kernel("6.1", "second");
  install_kernel("6.1", "third");
  EXPECT_THAT(entries(), ElementsAre("os-6.1+3-0.conf", "os-6.1.conf"));
  EXPECT_EQ(read(esp / "loader/entries/os-6.1.conf"), good);
  EXPECT_THAT(ok({"explain"}), HasSubstr("2. os-6.1.conf (good)"));
  EXPECT_EQ(hook("debian-kernel-hook", "post-update.d/hook", {"6.1", root / "boot/initrd.img-6.1"})
                .errors.find("Wrote"),
            std::string::npos);
  EXPECT_THAT(names_in(esp / "os/kernel-6.1"), SizeIs(3));
}

TEST_F(Hooks, RemovalSparesLongerVersionsUpgradesAndTheOnlyGoodEntry) {
  for (const std::string version : {"6.1.1", "6.1.10"}) install_kernel(version);
  ok({"mark", "os-6.1.1", "good"});
  EXPECT_EQ(remove_kernel("6.1.1"), 0);
  EXPECT_THAT(entries(), SizeIs(2));
  ok({"mark", "os-6.1.10", "good"});
  remove_kernel("6.1.1", "upgrade");
  EXPECT_THAT(entries(), SizeIs(2));
  remove_kernel("6.1.1");
  EXPECT_THAT(entries(), ElementsAre("os-6.1.10.conf"));
  EXPECT_THAT(names_in(esp / "os"), ElementsAre("kernel-6.1.10"));
}

TEST_F(Hooks, AKeptEntrySurvivesKernelInstallsOwnCleanUp) {
  add_entry("another-system");
  write(esp / "loader/entries/junk.conf", std::string(70'000, '#'));
  write(esp / "os/6.1/linux", "kernel");
  write(esp / "loader/entries/os-6.1.conf", "linux /os/6.1/linux\n");
  EXPECT_EQ(remove_kernel("6.1"), 0);
  remove_all(esp / "os/6.1");
  EXPECT_THAT(ok({"explain"}), HasSubstr("os-6.1.conf (good)"));
}

TEST_F(Hooks, DuringATrialTheyGiveItNoNewTries) {
  install_kernel("6.1");
  rename(esp / "loader/entries/os-6.1+3-0.conf", esp / "loader/entries/os-6.1+0-3.conf");
  set(var::kBootCountPath, R"(\loader\entries\os-6.1+0-3.conf)");
  install_kernel("6.1");
  EXPECT_THAT(entries(), ElementsAre("os-6.1+0-3.conf"));
  install_kernel("6.1", "another initrd");
  EXPECT_THAT(entries(), ElementsAre("os-6.1+0-0.conf", "os-6.1+0-3.conf"));
}

TEST_F(Hooks, AFailedCopyPublishesNoEntry) {
  write(esp / "os/kernel-6.1", "a file where the directory belongs");
  EXPECT_EQ(install_kernel("6.1").status, 1);
  EXPECT_THAT(entries(), ElementsAre());
  EXPECT_THAT(refused({"add-kernel", "../x", root / "boot/vmlinuz-6.1"}), HasSubstr("use only letters"));
}

TEST_F(Hooks, DoNothingUntilTallybootIsInstalled) {
  ok({"remove"});
  EXPECT_EQ(install_kernel("6.1").status, 0);
  EXPECT_THAT(entries(), ElementsAre());
}

TEST_F(Hooks, ThePluginOrdersInitrdsAndPrefersAStagedImage) {
  write(root / "kernel", empty_program());
  for (const char* name : {"staging/initrd", "staging/microcode", "given"}) write(root / name, name);
  const auto add = [&](const std::string& version) {
    return hook("kernel-install-plugin", "install.d/tallyboot.install",
                {"add", version, "unused", root / "kernel", root / "given"},
                "KERNEL_INSTALL_STAGING_AREA=" + (root / "staging").string());
  };
  EXPECT_EQ(add("1").errors, "");
  Strings contents;
  for (const std::string& line : lines_of(read(esp / "loader/entries/os-1+3-0.conf"))) {
    if (line.starts_with("initrd /")) contents.push_back(read(esp / line.substr(8)));
  }
  EXPECT_THAT(contents, ElementsAre("staging/microcode", "given", "staging/initrd"));

  write(root / "staging/uki.efi", with_sections(empty_program(), {{".linux", "k"}}));
  add("2");
  EXPECT_EQ(ok({"kernel-identify", esp / "EFI/Linux/os-2+3-0.efi"}), "uki\n");
  EXPECT_EQ(ok({"kernel-identify", root / "kernel"}) + ok({"kernel-identify", root / "given"}),
            "pe\nunknown\n");
}

TEST_F(Hooks, CleanupKeepsToThisSystemsDirectory) {
  install_kernel("6.1");
  write(esp / "os/5.0/linux", "");
  write(esp / "other/5.0/linux", "");
  must_run({root / "bin/tallyctl", "cleanup"});
  EXPECT_THAT(names_in(esp / "os"), ElementsAre("kernel-6.1"));
  EXPECT_THAT(names_in(esp / "os/kernel-6.1"), SizeIs(2));
  EXPECT_TRUE(exists(esp / "other/5.0/linux"));
}

TEST_F(Hooks, CompletionOffersVerbsIdsAndFlags) {
  add_entry("a+1");
  const auto complete = [&](const std::string& words) {
    return must_run({"env", "PATH=" + (root / "bin").string() + ":/usr/bin:/bin", "bash", "-c",
                     ". $0; COMP_WORDS=(tallyctl " + words +
                         "); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _tallyctl; echo ${COMPREPLY[*]}",
                     project_path("packaging/tallyctl.bash")});
  };
  EXPECT_EQ(complete("expl") + complete("mark ''") + complete("mark a.conf g") + complete("arm --tr"),
            "explain\na.conf\ngood\n--tries\n");
}

}  // namespace
}  // namespace tally::test
