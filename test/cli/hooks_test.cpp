// The kernel hooks of Debian and of kernel-install.
#include "test/cli/hooks_fixture.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::SizeIs;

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
                     project_path("userspace/programs/cli/completions/tallyctl.bash")});
  };
  EXPECT_EQ(complete("expl") + complete("mark ''") + complete("mark a.conf g") + complete("arm --tr"),
            "explain\na.conf\ngood\n--tries\n");
}

TEST_F(Hooks, ThePluginTakesAnInitrdFromTheEntrysDirectoryAndObeysTheLayout) {
  write(root / "kernel", empty_program());
  write(esp / "os/1/initrd", "from an earlier plugin");
  const Strings words{"add", "1", esp / "os/1", root / "kernel"};
  EXPECT_EQ(hook("kernel-install-plugin", "install.d/a.install", words, "KERNEL_INSTALL_LAYOUT=other").status,
            0);
  EXPECT_THAT(entries(), ElementsAre());
  hook("kernel-install-plugin", "install.d/a.install", words, "KERNEL_INSTALL_LAYOUT=bls");
  EXPECT_EQ(read(esp / lines_of(entry("os-1+3-0")).back().substr(8)), "from an earlier plugin");
}

TEST_F(Hooks, WithTheUkiLayoutDebiansHookGoesThroughKernelInstall) {
  write(root / "bin/kernel-install", "#!/bin/sh\necho kernel-install $1 $2 $#\n");
  permissions(root / "bin/kernel-install", std::filesystem::perms::owner_all);
  install_kernel("1");
  write(root / "etc/kernel/install.conf", "layout=bls\n");
  write(root / "etc/kernel/install.conf.d/a.conf", "#layout=bls\r\n layout = \"uki\"\r\n");
  EXPECT_EQ(hook("debian-kernel-hook", "postinst.d/hook", {"1", root / "boot/vmlinuz-1"},
                 "KERNEL_INSTALL_CONF_ROOT=" + (root / "etc/kernel").string())
                .errors,
            "kernel-install add 1 4\n");
}

TEST_F(Hooks, NewAddOnsComeWithAnImageAndNeverReachTheGoodOne) {
  const auto add = [&](const std::string& addon) {
    write(root / "uki.efi", with_sections(empty_program(), {{".linux", "k"}, {".cmdline", "root=x"}}));
    remove_all(root / "uki.efi.extra.d");
    write(root / "uki.efi.extra.d" / (addon + ".addon.efi"), addon);
    return in_system({"add-kernel", "1", root / "uki.efi"}).output;
  };
  const auto images = [&] {
    return lines_of(must_run({"sh", "-c", "cd $0/EFI/Linux; find * -name '*.efi' | LC_ALL=C sort", esp}));
  };
  add("first");
  ok({"mark", "os-1", "good"});
  EXPECT_EQ(add("first"), "Nothing to do.\n");
  add("second");
  EXPECT_THAT(images(), ElementsAre("os-1+3-0.efi", "os-1.efi.extra.d/second.addon.efi", "os-1~former.efi",
                                    "os-1~former.efi.extra.d/first.addon.efi"));
  EXPECT_EQ(next(), "os-1\n");

  write(esp / "EFI/Linux/os-1.efi.extra.d/users.cred", "");
  remove_all(root / "uki.efi.extra.d");
  in_system({"add-kernel", "1", root / "uki.efi"});
  EXPECT_THAT(names_in(esp / "EFI/Linux/os-1.efi.extra.d"), ElementsAre("users.cred"));
  install_kernel("2");
  ok({"mark", "os-2", "good"});
  remove_kernel("1");
  EXPECT_THAT(names_in(esp / "EFI/Linux"), ElementsAre());
}

}  // namespace
}  // namespace tally::test
