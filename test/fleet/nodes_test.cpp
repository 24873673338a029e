// The coordinator of docs/fleet.md, with two devices.
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

class Nodes : public UpdateSandbox {
 protected:
  Nodes() {
    const std::string manual = read(project_path("docs/fleet.md"));
    const size_t start = manual.find("#!/bin/sh\n# Usage: coordinate");
    write(workspace / "coordinate", manual.substr(start, manual.find("```", start) - start));
    // Each node is a root directory, and `ssh NODE tallyupdate ...` runs the real program on it.
    write(workspace / "bin/ssh",
          concat({"#!/bin/sh\nnode=$1; shift 2; exec ", program.native(), " --root $node \"$@\"\n"}));
    permissions(workspace / "bin/ssh", std::filesystem::perms::owner_all);
    for (const Path& node : nodes) {
      copy(device, node, std::filesystem::copy_options::recursive);
      write(node / "etc/tallyboot/health.toml", concat({"deadline = 0\nstable_for = 0\ngreenboot_dirs = "
                                                        "[]\n[[check]]\ncommand = ['test', '!', '-e', '",
                                                        (node / "sick").native(), "']\n"}));
    }
  }

  // Returns its exit status, and then what each node runs.
  std::string coordinate(const std::string& version) const {
    write(sources / "app.conf", version);
    const Path release = bundle(version,
                                "[[component]]\nname = 'app'\nkind = 'config'\n[[component.file]]\nsource = "
                                "'app.conf'\npath = '/etc/app.conf'\n");
    const Outcome outcome = run({"sh", "-c", R"(PATH=$0/bin:$PATH exec sh "$0/coordinate" "$@")",
                                 workspace.path(), release, nodes[0], nodes[1]});
    std::string result = std::to_string(outcome.status);
    for (const Path& node : nodes) {
      EXPECT_THAT(must_run({program, "--root", node, "status", "--json=short"}),
                  testing::HasSubstr(R"("phase":"idle")"));
      result += " " + read(node / "etc/app.conf");
    }
    return result;
  }

  std::array<Path, 2> nodes{workspace / "left", workspace / "right"};
};

TEST_F(Nodes, BothCommitOrBothGoBack) {
  EXPECT_EQ(coordinate("one"), "0 one one");
  write(nodes[1] / "sick", "");
  EXPECT_EQ(coordinate("two"), "1 one one");
  remove(nodes[1] / "sick");
  EXPECT_EQ(coordinate("three"), "0 three three");
}

}  // namespace
}  // namespace tally::test
