#include <gmock/gmock.h>

#include <nlohmann/json.hpp>

#include "test/harness/bench.hpp"
#include "test/harness/guest.hpp"
#include "test/harness/pe_file.hpp"

namespace tally::test {
namespace {

using Json = nlohmann::json;
using testing::Contains;
using testing::HasSubstr;
using testing::MatchesRegex;

Json list_of(Guest& guest, const std::string& program) {
  return Json::parse(guest.must(program + " list --json=short 2>/dev/null"));
}

// In every field that bootctl gives for an entry with a file.
void expect_agreement_with_bootctl(Guest& guest) {
  const Json ours = list_of(guest, "tallyctl");
  const Json theirs = list_of(guest, "bootctl");
  ASSERT_EQ(ours.size(), theirs.size()) << ours << theirs;
  for (size_t i = 0; i < ours.size(); ++i) {
    EXPECT_EQ(ours[i]["id"], theirs[i]["id"]);
    if (theirs[i]["type"] == "auto") continue;
    for (const auto& [key, value] : theirs[i].items()) {
      if (!value.is_null()) {
        EXPECT_EQ(ours[i].value(key, Json()), value) << key << " of " << theirs[i]["id"];
      }
    }
  }
}

TEST(Migration, FromSystemdBootThroughAKernelUpdateAndBack) {
  Guest guest;
  for (const char* file : {"/EFI/tallyboot/tallybootx64.efi", "/EFI/tallyboot/displacedx64.efi"})
    guest.esp.remove(file);
  guest.esp.copy("/EFI/BOOT/BOOTX64.EFI", guest_file("systemd-bootx64.efi"));
  guest.add_entry("0-older+2-1");
  guest.esp.put("/EFI/Linux/image+0-3.efi",
                with_sections(read(stand_in_file()), {{".osrel", "ID=os\nPRETTY_NAME=OS\nVERSION_ID=1\n"},
                                                      {".cmdline", "root=x"},
                                                      {".linux", "k"}}));
  guest.start();
  guest.await_boot_of("1-old");
  guest.await_startup();
  guest.must("bootctl install && tallyctl install");
  expect_agreement_with_bootctl(guest);

  guest.must("head -c 120M /dev/zero >/efi/ballast");
  EXPECT_THAT(guest.shell("kernel-install add 1.0 /efi/vmlinuz /efi/initrd.img").output,
              HasSubstr("KiB free; remove an old kernel"));
  guest.must("rm /efi/ballast && dpkg -i /root/kernel.deb");
  const std::string next = Json::parse(guest.must("tallyctl explain --json"))["plan"][0]["id"];
  EXPECT_THAT(guest.entries(), Contains(MatchesRegex(R"(7a11b007.*-cloud-amd64\+3-0\.conf)")));

  guest.leave("systemctl reboot");
  guest.await_boot_of("1-old");  // the new entry has the same options
  EXPECT_EQ(guest.await_message("passed"), next + " passed on try 1\n");
  EXPECT_THAT(guest.entries(), Contains(next));
  EXPECT_THAT(guest.console().transcript(), HasSubstr(R"log("tallyboot (new loader)" from HD(1,GPT)log"));

  guest.await_startup();
  guest.leave("systemctl reboot");
  guest.await_boot_of("1-old");
  EXPECT_THAT(guest.console().transcript(), HasSubstr(R"("tallyboot" from HD(1,GPT)"));

  guest.must("tallyctl remove");
  guest.leave("systemctl reboot");
  guest.await_boot_of("1-old");
  EXPECT_THAT(guest.must("tallyctl status"),
              testing::AllOf(HasSubstr("Loader: systemd-boot"), HasSubstr("Booted: " + next)));
}

TEST(Package, IsLintianClean) {
  const Outcome outcome =
      run({"sh", "-c", R"(lintian --fail-on error,warning "$0"/tallyboot*.deb "$0"/tallyboot*.dsc)",
           project_path("build")});
  EXPECT_EQ(outcome.status, 0) << outcome.output << outcome.errors;
}

}  // namespace
}  // namespace tally::test
