// The tallyupdate of release 0.2.0 beside this one. A fallback runs it on what this one has stored.
#include <nlohmann/json.hpp>

#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

class Released : public UpdateSandbox {
 protected:
  void use_released() { program = released_; }
  void use_current() { program = current_; }

 private:
  Path released_ = project_path("build/released/tallyupdate");
  Path current_ = program;
};

TEST_F(Released, InstallsWhatThisOneHasSigned) {
  const Path demanding = firmware_bundle("1", "one", "requires = ['module']\n");
  const Path plain = firmware_bundle("2", "two");
  use_released();
  EXPECT_EQ(ok({"--version"}), "tallyupdate 0.2.0\n");
  ok({"install", demanding});
  EXPECT_EQ(firmware(), "one");
  ok({"install", plain});
  EXPECT_EQ(firmware(), "two");
}

TEST_F(Released, ReadsAndFinishesAJournalThatThisOneWrote) {
  ok({"install", firmware_bundle("1", "one", "requires = ['module']\n")});
  refused({"install", firmware_bundle("2", "sick")});
  ok({"prepare", firmware_bundle("3", "three")});
  ok({"start"});
  const std::string report = ok({"status", "--json"}) + ok({"history", "--json"});

  use_released();
  EXPECT_EQ(ok({"status", "--json"}) + ok({"history", "--json"}), report);
  ok({"revert"});
  EXPECT_EQ(firmware(), "one");
  ok({"prepare", workspace / "bundle-3"});

  use_current();
  EXPECT_EQ(ok({"apply"}), "release 3 is committed\n");
  ok({"rollback"});
  EXPECT_EQ(firmware(), "one");
}

TEST_F(Released, EachReadsTheOthersListOfComponents) {
  write(sources / "app.conf", "");
  const std::string config =
      "[[component]]\nname = 'c'\nkind = 'config'\n[[component.file]]\nsource = 'app.conf'\npath = "
      "'/etc/a'\n";
  ok({"install", firmware_bundle("1", "one", config)});
  ok({"prepare", firmware_bundle("2", "two", config + "mode = '0600'\n")});
  ok({"start"});
  const Path plain = firmware_bundle("3", "three");

  use_released();
  ok({"revert"});
  EXPECT_EQ(firmware(), "one");
  EXPECT_EQ(ok({"install", plain}), "release 3 is committed\n");
  const std::string report = ok({"status", "--json"});
  EXPECT_THAT(report, HasSubstr("config"));
  use_current();
  EXPECT_EQ(ok({"status", "--json"}), report);
}

TEST_F(Released, InstallsAnImageInChunks) {
  const std::string image = noise(1000000);
  add_slots(image.size());
  const Path chunked = partition_bundle("1", image);
  use_released();
  ok({"install", chunked, "--reboot=none"});
  EXPECT_TRUE(read(workspace / "b") == image);
}

TEST_F(Released, RevertsAPartitionThatBypassedTheStore) {
  add_slots(1000000, "keep_images = false\n");
  ok({"install", partition_bundle("1", noise(1000000)), "--reboot=none"});
  use_released();
  ok({"revert"});
  EXPECT_TRUE(read(workspace / "b") == read(workspace / "a"));
}

// A device knows its root by the digest that the release which built it gave it.
TEST_F(Released, GivesTheSameTreesTheSameNames) {
  write(sources / "image", "bytes");
  write(sources / "app.service", "");
  write(sources / "app/run", "x");
  make_system(sources / "old");
  write(sources / "trees", R"(
mkdir -p old/gone/deep old/d && cd old
echo 1 >same; echo 1 >changed; echo 1 >gone/deep/file; echo 1 >d/größe; echo 1 >first; ln first second; : >empty
ln -s same link; mkfifo pipe; mknod null c 1 3; setfattr -n user.note -v old same
cp -a . ../new && cd ../new
rm -r gone link; echo 2 >changed; chown 7:8 changed; chmod 4755 changed; ln first third; ln -s /gone link; chmod 555 d
mkdir -m 2750 fresh; truncate -s 1M fresh/sparse; mknod fresh/disk b 8 1; setfattr -n user.note -v new empty
perl -MSocket -e 'socket(S, AF_UNIX, SOCK_STREAM, 0); bind(S, pack_sockaddr_un("fresh/socket")) or die'
find . ../old -exec touch -h -d @1000000 {} +)");
  write(sources / "release.toml", R"(version = '1'
compatible = 'gateway'
component = [
  {name = 'root', kind = 'rootfs', tree = 'new', base = 'old'},
  {name = 'kernel', kind = 'entry', linux = 'image', initrd = ['image'], options = 'quiet'},
  {name = 'app', kind = 'service', unit = 'app.service', tree = 'app'},
  {name = 'mcu', kind = 'module', module = 'copy', files = ['image'], metadata = '[]'}])");
  must_run({"env", "-C", sources, "fakeroot", "sh", "-ec",
            R"((. ./trees); sed "s/base =/full = false, &/" release.toml >lean.toml
"$0" bundle lean.toml --key "$2" -o current; "$1" bundle lean.toml --key "$2" -o released)",
            project_path("build/bin/tallyupdate"), project_path("build/released/tallyupdate"), key});
  // The image's own bytes may differ.
  const auto components_of = [&](const char* bundle) {
    const std::string text = read(sources / bundle / "manifest");
    auto components = nlohmann::json::parse(text.substr(text.find('{'))).at("components");
    for (const char* key : {"files", "baseWithoutTimes"}) components[0].erase(key);
    return components;
  };
  EXPECT_EQ(components_of("current"), components_of("released"));
}

}  // namespace
}  // namespace tally::test
