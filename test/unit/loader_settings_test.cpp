// The keys and variables that tallyboot shares with systemd-boot, beyond choosing an entry.
#include <gmock/gmock.h>

#include "efi/initrd_layout.hpp"
#include "shared/bytes.hpp"
#include "shared/smbios.hpp"
#include "shared/unicode.hpp"
#include "test/harness/pe_file.hpp"
#include "test/unit/fake_machine.hpp"
#include "userspace/esp/entries/bless.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::HasSubstr;

class LoaderSettings : public testing::Test, public FakeStorage {
 protected:
  std::string boot(const std::string& configuration) {
    esp.put("/loader/loader.conf", configuration);
    return machine.boot(*this);
  }

  void add_keys(const std::string& set, const Strings& names = {"PK", "KEK", "db"}) {
    machine.has_setup_mode = true;
    constexpr size_t kCertificatesSizeAt = 172;
    std::string program = empty_program();
    program.at(read_number<uint32_t>(program, 0x3C) + kCertificatesSizeAt) = 8;
    for (const char* path : {"/EFI/BOOT/BOOTX64.EFI", "/linux"}) esp.put(path, program);
    for (const std::string& name : names)
      esp.put(concat({"/loader/keys/", set, "/", name, ".auth"}), set + name);
  }
  std::string key(const char* name) {
    const auto value = variables.get({name, Lifetime::Authenticated, Vendor::Global});
    return value ? *value : "none";
  }

  FakeMachine machine;
};

TEST_F(LoaderSettings, OneOfOurKeysInLoaderConfIsSentToItsOwnFile) {
  for (const std::string key :
       {"watchdog", "watchdog-device", "trial-options", "random-seed", "count-always"}) {
    esp.put("/loader/loader.conf", key + " 1\nbeep yes\n");
    std::vector<Problem> problems;
    EXPECT_FALSE(read_config(esp, problems).watchdog_seconds);
    ASSERT_EQ(problems.size(), 2U);
    EXPECT_THAT(problems[0].message, HasSubstr("move it to tallyboot.conf"));
    EXPECT_THAT(problems[1].message, HasSubstr("is not supported"));
  }
}

TEST_F(LoaderSettings, KeysAreEnrolledUnaskedOnlyWhereThatIsSafeOrForced) {
  esp.add_entry("a+3");
  add_keys("auto");
  for (const char* setting : {"", "secure-boot-enroll if-safe", "secure-boot-enroll nonsense"}) {
    boot(setting);
    EXPECT_EQ(key("db"), "none") << setting;
  }
  machine.terminal.type(" ");
  boot("secure-boot-enroll force");
  machine.is_a_vm = true;
  for (const char* setting : {"secure-boot-enroll off", "secure-boot-enroll manual"}) boot(setting);
  EXPECT_EQ(key("db"), "none");

  machine.is_a_vm = false;
  machine.terminal.waited_milliseconds = 0;
  EXPECT_EQ(
      boot("secure-boot-enroll force\nsecure-boot-enroll-timeout-sec 7\nsecure-boot-enroll-action shutdown"),
      "power-off");
  EXPECT_EQ(machine.terminal.waited_milliseconds, 7000U);
  EXPECT_EQ(key("db") + key("dbx") + key("KEK") + key("PK"), "autodbnoneautoKEKautoPK");
  EXPECT_EQ(boot(""), "a.conf");
  EXPECT_FALSE(variables.get(var::kEnrolled) || esp.exists("/loader/keys/enrolled"));
}

TEST_F(LoaderSettings, AnySetIsEnrolledOnRequestAndIsNeverAFallback) {
  esp.add_entry("a", "options returns");
  add_keys("Mine", {"PK", "KEK", "db", "dbx"});
  EXPECT_EQ(boot("default *"), "nothing");
  EXPECT_EQ(key("db"), "none");
  variables.put_text(var::kEntryOneShot, "secure-boot-keys-mine");
  boot("");
  EXPECT_EQ(key("dbx") + key("PK"), "MinedbxMinePK");
}

TEST_F(LoaderSettings, AFailedEnrolmentNeverLeavesAPlatformKeyAloneAndTheMachineBoots) {
  esp.add_entry("a");
  machine.is_a_vm = true;
  add_keys("auto", {"PK", "db"});
  EXPECT_EQ(boot(""), "a.conf");
  EXPECT_THAT(read_report(variables)->warnings,
              Contains(HasSubstr("key not found: /loader/keys/auto/KEK.auth")));
  EXPECT_EQ(variables.faults.writes(), 0U);
  add_keys("auto");
  for (size_t write = 1; write <= 4; ++write) {
    variables = {};
    variables.faults.fail_only(write);
    EXPECT_EQ(boot(""), "a.conf");
    EXPECT_EQ(key("PK"), "none");
  }
}

TEST_F(LoaderSettings, KeysAreNotEnrolledUnaskedIfNothingCouldStartThenOrIfTheyDidNotLast) {
  esp.add_entry("a");
  machine.is_a_vm = true;
  const auto expect_refusal = [&](const std::string& cause) {
    EXPECT_EQ(boot(""), "a.conf");
    EXPECT_EQ(key("db"), "none");
    EXPECT_THAT(read_report(variables)->warnings, Contains(HasSubstr(cause)));
  };
  for (const auto& [program, cause] :
       {std::pair("/EFI/BOOT/BOOTX64.EFI", "the loader is not"), {"/linux", "no kernel is"}}) {
    add_keys("auto");
    esp.put(program, std::string(4096, '\0'));
    expect_refusal(cause);
  }
  add_keys("auto");
  EXPECT_EQ(boot("secure-boot-enroll-action shutdown"), "power-off");
  variables = {};
  expect_refusal("still in setup mode");
}

TEST_F(LoaderSettings, WhenNothingStartsItRebootsOnlyAsAsked) {
  esp.add_entry("a+9", "options returns");
  EXPECT_EQ(boot(""), "nothing");
  EXPECT_EQ(machine.resets, 0U);
  EXPECT_EQ(boot("reboot-on-error auto"), "nothing");
  EXPECT_EQ(machine.resets, 7U);
  EXPECT_EQ(boot("reboot-on-error on"), "a reset loop");
  esp.add_entry("b+3", "options returns");
  esp.faults.fail_from(1);
  variables.faults.fail_from(1);
  EXPECT_EQ(boot("reboot-on-error auto"), "nothing") << "where no try can be counted";
}

TEST_F(LoaderSettings, SmbiosAddsOptionsToKernelsOnlyAndSetsTheTimeout) {
  esp.add_entry("a", "options quiet -- init");
  esp.put("/loader/entries/b.conf", "efi /linux\n");
  machine.oem_string = "io.systemd.boot.kernel-cmdline-extra=x=1 y";
  boot("default a");
  EXPECT_EQ(machine.options, "quiet x=1 y -- init");
  boot("default b");
  EXPECT_EQ(machine.options, "");
  machine.oem_string = "io.systemd.boot.timeout=menu-force";
  EXPECT_EQ(boot("timeout 0"), "the menu");

  const std::string table("\1\4\0\0k=no\0\0\x0B\5\1\0\2other\0k=yes\0\0\x7F\4\0\0\0\0", 34);
  EXPECT_EQ(oem_string(table, "k="), "yes");
  for (size_t size = 0; size < 28; ++size) EXPECT_EQ(oem_string(table.substr(0, size), "k="), "");
}

TEST_F(LoaderSettings, TheEntryForAFailedFirmwareUpdateYieldsToAOneShotAndToItsOwnFailure) {
  for (const char* name : {"a+1", "b", "c"}) esp.add_entry(name);
  variables.put_text(var::kEntrySysFail, "a");
  EXPECT_EQ(boot(""), "c.conf");
  machine.has_bad_firmware = true;
  variables.put_text(var::kEntryOneShot, "b");
  EXPECT_EQ(boot("default c"), "b.conf");
  EXPECT_EQ(boot("default c"), "a.conf");
  EXPECT_EQ(boot("default c"), "c.conf");
}

TEST_F(LoaderSettings, WindowsStartsDirectlyUnlessBitLockerAndItsBootOptionAreThere) {
  machine.has_windows = machine.has_tpm = true;
  const std::string wanted = "default auto-windows\nreboot-for-bitlocker yes";
  variables.put(var::kBootOrder, number_bytes(uint32_t{0x000A0001}));
  EXPECT_EQ(boot(wanted), "auto-windows");
  variables.put({"Boot000A", Lifetime::Persistent, Vendor::Global},
                "......" + to_utf16_bytes("Windows Boot Manager"));
  EXPECT_EQ(boot("default auto-windows"), "auto-windows");
  EXPECT_FALSE(variables.get(var::kBootNext));
  boot(wanted);
  EXPECT_EQ(*variables.get(var::kBootNext), number_bytes(uint16_t{10}));
}

TEST_F(LoaderSettings, ExtrasBecomeArchivesThatCpioReads) {
  esp.put("/initrd", "odd");
  for (const char* path : {"/x/a.cred", "/long-name.cred", "/b.sysext.raw"}) esp.put(path, path);
  esp.put("/empty.cred", "");
  esp.add_entry("a",
                "initrd /initrd\nextra /x/a.cred\nextra b.sysext.raw\nextra /empty.cred\nextra "
                "/long-name.cred\nextra /c.txt");
  const Catalog found = catalog();
  EXPECT_THAT(found.esp_problems.at(0).text(), HasSubstr("a.conf:7: '/c.txt' is ignored"));
  const auto layout = InitrdLayout::of(found.entries.at(0), esp);
  std::string bytes(layout->size, '\0');
  for (const InitrdLayout::Piece& piece : layout->pieces)
    bytes.replace(piece.offset, piece.size,
                  piece.text.empty() ? *esp.read(piece.file.path, 0, SIZE_MAX) : piece.text);
  EXPECT_TRUE(
      bytes.starts_with(std::string("odd\0"
                                    "070701",
                                    10)));

  const Workspace scratch;
  Strings listings;
  for (const InitrdLayout::Archive& archive : layout->archives) {
    write(scratch / "archive", bytes.substr(archive.offset, archive.size));
    listings.push_back(std::to_string(archive.kind->pcr) + " " +
                       must_run({"cpio", "-it", "--quiet", "-F", scratch / "archive"}) +
                       must_run({"cpio", "-i", "--quiet", "--to-stdout", "-F", scratch / "archive"}));
  }
  EXPECT_THAT(listings,
              testing::ElementsAre("12 .extra\n.extra/credentials\n.extra/credentials/a.cred\n"
                                   ".extra/credentials/empty.cred\n.extra/credentials/long-name.cred\n"
                                   "/x/a.cred/long-name.cred",
                                   "13 .extra\n.extra/sysext\n.extra/sysext/b.sysext.raw\n/b.sysext.raw"));
  ASSERT_TRUE(esp.remove("/b.sysext.raw"));
  EXPECT_EQ(check_files(found.entries.at(0), esp).cause(), "extra not found: /b.sysext.raw");
}

}  // namespace
}  // namespace tally::test
