// What packagers and contributors rely on in the build.
#include <nlohmann/json.hpp>

#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

// A copy of the sources without anything built, on a machine whose installers only leave a mark.
class Build : public testing::Test {
 protected:
  Build() {
    std::filesystem::create_directory(tree);
    for (const char* part : {"CHANGELOG.md", "Makefile", "debian", "docs", "efi", "make", "scripts", "shared",
                             "test", "units", "userspace"})
      must_run({"cp", "-a", project_path(part), tree});
    for (const char* program : {"apt-get", "apt", "sudo"}) {
      write(workspace / "bin" / program, "#!/bin/sh\ntouch " + (workspace / "installed").string() + "\n");
      std::filesystem::permissions(workspace / "bin" / program, std::filesystem::perms::owner_all);
    }
  }

  Outcome make(const Strings& words) const {
    Strings command{"env",  "-i", concat({"PATH=", (workspace / "bin").native(), ":/usr/bin:/bin"}),
                    "make", "-C", tree};
    command.insert(command.end(), words.begin(), words.end());
    return run(command);
  }

  Workspace workspace;
  Path tree = workspace / "tree";
};

TEST_F(Build, NamesWhatIsMissingAndInstallsNothing) {
  must_run({"sed", "-i", "s/^ scdoc,/ scdoc, libmissing-dev,/", tree / "debian/control"});
  const Strings lacking{"-k", "PKG_CONFIG_LIBDIR=/nowhere", "EFI_PREFIX=/nowhere",
                        "DESTDIR=" + (workspace / "stage").string()};
  for (const std::string target : {"all", "install", "deb"}) {
    Strings words = lacking;
    words.push_back(target);
    const Outcome outcome = make(words);
    EXPECT_NE(outcome.status, 0);
    if (target == "deb") {
      EXPECT_THAT(outcome.errors, HasSubstr("libmissing-dev"));
    } else {
      EXPECT_THAT(outcome.errors, AllOf(HasSubstr("the pkg-config module libsystemd"),
                                        HasSubstr("gnu-efi's /nowhere/include/efi/efi.h")));
    }
  }
  EXPECT_FALSE(exists(workspace / "installed"));
}

TEST_F(Build, HonoursTheCompilerAndItsFlagsAndHasNoWerror) {
  const std::string commands =
      make({"-n", "CROSS_COMPILE=x86_64-linux-gnu-", "CXXFLAGS=-DMINE", "LDFLAGS=-Wl,--mine"}).output;
  EXPECT_THAT(commands,
              testing::ContainsRegex(
                  "\nx86_64-linux-gnu-g\\+\\+ [^\n]* -DMINE [^\n]*userspace/programs/tallyctl/main.cpp"));
  EXPECT_THAT(commands, AllOf(HasSubstr("\nx86_64-linux-gnu-g++ -Wl,--mine "),
                              HasSubstr("\nx86_64-linux-gnu-objcopy "), Not(HasSubstr("-Werror"))));
  EXPECT_THAT(make({"-n", "CXX=c++"}).output, AllOf(HasSubstr("\nc++ "), Not(HasSubstr("\ng++ "))));
}

TEST_F(Build, ListsACommandForEverySource) {
  ASSERT_EQ(make({"build/compile_commands.json", R"(CPPFLAGS=-DTEXT='"a\b"')"}).status, 0);
  std::map<std::string, std::string> commands;
  for (const auto& each : nlohmann::json::parse(read(tree / "build/compile_commands.json")))
    commands[each.at("file")] = each.at("command");
  EXPECT_EQ(commands.size(), lines_of(must_run({"find", tree, "-name", "*.cpp"})).size());
  EXPECT_THAT(commands["shared/text.cpp"], HasSubstr(R"(-DTEXT='"a\b"')"));
  must_run({"env", "-C", tree, "sh", "-c", commands["efi/firmware/nvram.cpp"] + " -fsyntax-only"});
}

TEST_F(Build, TheLintRefusesAnIncludeThatPointsTheWrongWay) {
  const Strings check{tree / "scripts/check-includes"};
  must_run(check);
  const std::vector<std::pair<std::string, std::string>> faults{
      {"userspace/update/model/x.hpp", "\"userspace/update/state/journal.hpp\""},
      {"userspace/update/root/x.hpp", "\"userspace/update/slots/slot_controller.hpp\""},
      {"userspace/update/x.hpp", "<string>"},
      {"userspace/esp/secure_boot/x.hpp", "<userspace/trial/host.hpp>"},
      {"userspace/base/x.hpp", "\"userspace/base/../esp/entries/bless.hpp\""},
      {"userspace/update/engine/x.hpp", "\"userspace/packages/state.hpp\""},
      {"userspace/programs/tallyctl/x.hpp", "\"efi/boot.hpp\""},
      {"efi/x.hpp", "\"userspace/base/error.hpp\""},
      {"shared/x.hpp", "<unistd.h>"}};
  for (const auto& [file, header] : faults) {
    write(tree / file, "#include " + header + "\n");
    const Outcome outcome = run(check);
    EXPECT_EQ(outcome.status, 1) << file;
    EXPECT_THAT(outcome.output, HasSubstr(file + ":1: "));
    std::filesystem::remove(tree / file);
  }
}

TEST_F(Sandbox, MakeInstallHonoursDestdirAndPrefix) {
  const Path prefix = root / "stage dir/opt/x";
  must_run({"env", "-u", "MAKEFLAGS", "make", "-C", project_path(""), "install",
            "DESTDIR=" + (root / "stage dir").string(), "PREFIX=/opt/x"});
  EXPECT_THAT(read(prefix / "lib/systemd/system/tallyboot-bless.service"),
              HasSubstr("=/opt/x/bin/tallyctl bless good"));
  EXPECT_THAT(read(prefix / "lib/systemd/system-generators/tallyboot-generator"),
              HasSubstr("/opt/x/lib/systemd/system/"));
  must_run({prefix / "bin/tallyctl", "install", "--esp-path", esp, "--efivars-path", root / "efivars"});
  EXPECT_TRUE(std::filesystem::exists(esp / "EFI/BOOT/BOOTX64.EFI"));
}

}  // namespace
}  // namespace tally::test
