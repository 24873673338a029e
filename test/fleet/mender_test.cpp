#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;
using Mender = UpdateSandbox;

TEST_F(Mender, DebiansModulesWorkUnchanged) {
  std::filesystem::copy(project_path("build/peers/usr/share/mender/modules/v3"), device / "modules");
  const auto release = [&](const std::string& version) {
    write(sources / "file/firmware", version);
    write(sources / "file/filename", "firmware");
    write(sources / "file/dest_dir", workspace.path().native());
    write(sources / "tree/release", version);
    must_run({"tar", "-C", sources / "tree", "-cf", sources / "update.tar", "."});
    write(sources / "dest_dir", (workspace / "tree").native());
    write(sources / "script", concat({"#!/bin/sh\necho ", version, " >>", calls.native(), "\n"}));
    return bundle(version, R"(component = [
  {name = 'a', kind = 'module', module = 'single-file', files = ['file/firmware', 'file/filename', 'file/dest_dir']},
  {name = 'b', kind = 'module', module = 'directory', files = ['update.tar', 'dest_dir']},
  {name = 'c', kind = 'module', module = 'script', files = ['script']}])");
  };
  ok({"install", release("one")});
  EXPECT_THAT(refused({"install", release("sick")}), HasSubstr("c: its module cannot roll back"));
  EXPECT_EQ(firmware() + read(workspace / "tree/release") + read(calls), "oneoneone\nsick\n");
}

}  // namespace
}  // namespace tally::test
