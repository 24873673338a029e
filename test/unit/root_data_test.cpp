// What the agent keeps, trusts and empties, on real files.
#include <gmock/gmock.h>

#include "test/harness/small_disk.hpp"
#include "test/unit/fakes.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/kinds/checkpoints.hpp"
#include "userspace/update/model/settings.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/root/kept_etc.hpp"
#include "userspace/update/root/reset.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;
using update::digest_of;

class RootData : public testing::Test {
 protected:
  using Texts = std::map<std::string, std::string>;

  // Gives the /etc of a root whose image has these files.
  Path mount(const std::string& root, const Texts& defaults) {
    for (const auto& [name, text] : defaults) write(workspace / root / name, text);
    return etc.prepare({digest_of(root)}, workspace / root, {"/etc/machine-id"});
  }
  static Texts texts_in(const Path& directory) {
    Texts texts;
    for (const auto& item : std::filesystem::recursive_directory_iterator(directory)) {
      if (item.is_regular_file()) texts[item.path().lexically_relative(directory)] = read(item);
    }
    return texts;
  }

  Workspace workspace;
  LinuxFileSystem files;
  update::RootDirectory roots{files, workspace / "state"};
  update::KeptEtc etc{files, roots};
};

TEST_F(RootData, TheDevicesChangesInEtcStayAndNewDefaultsArriveForTheRest) {
  const Path old = mount("1", {{"same", "1"},
                               {"touched", "1"},
                               {"edited", "1"},
                               {"removed", "1"},
                               {"dropped", "1"},
                               {"ld.so.cache", "1"}});
  etc.set_current({digest_of("1")});
  for (const char* name : {"edited", "own/added", "ld.so.cache"}) write(old / name, "mine");
  write(old / "touched", "1");
  std::filesystem::remove(old / "removed");
  const Texts defaults{{"same", "2"},    {"touched", "2"}, {"edited", "2"},
                       {"removed", "2"}, {"new", "2"},     {"ld.so.cache", "2"}};
  const Path fresh = mount("2", defaults);
  Texts expected{{"same", "2"},         {"touched", "2"}, {"edited", "mine"},
                 {"own/added", "mine"}, {"new", "2"},     {"ld.so.cache", "2"}};
  EXPECT_EQ(texts_in(fresh), expected);

  write(old / "late", expected["late"] = "mine");
  etc.carry_changes({digest_of("2")}, {});
  EXPECT_EQ(texts_in(fresh), expected);
  write(fresh / "edited", "by the trial");
  EXPECT_EQ(read(mount("1", {}) / "edited"), "mine");
  etc.set_current({digest_of("2")});
  EXPECT_EQ(read(mount("2", {}) / "edited"), "by the trial");
}

TEST_F(RootData, AccountsAreMergedOneByOne) {
  const Path old = mount("1", {{"shadow", "root:!:\nweb:old:\ngone:x:\nbanned:x:\n"}});
  etc.set_current({digest_of("1")});
  write(old / "shadow", "root:secret:\nweb:old:\ngone:x:\nada:x:\n");
  EXPECT_EQ(read(mount("2", {{"shadow", "root:*:\nweb:new:\nbanned:x:\ndb:x:\n"}}) / "shadow"),
            "root:secret:\nweb:new:\ngone:x:\nada:x:\ndb:x:\n");
}

TEST_F(RootData, AResetKeepsWhatItIsToldAndRefillsTheRest) {
  for (const char* name : {"data/srv/app/own", "data/srv/app/deep/licence", "data/srv/app/deep/default",
                           "data/home/a", "outside/a"})
    write(workspace / name, "mine");
  create_directory_symlink(workspace / "outside", workspace / "data/srv/app/link");
  write(workspace / "image/deep/default", "default");
  create_directories(roots.path());
  request_reset(files, roots, {{"/srv/app", "/home", "/../outside"}, {"/srv/app/deep/licence"}});
  carry_out_reset(files, roots, workspace / "data");
  update::refill_after_reset(workspace / "image", workspace / "data/srv/app");
  EXPECT_EQ(texts_in(workspace / "data"),
            (Texts{{"srv/app/deep/licence", "mine"}, {"srv/app/deep/default", "default"}}));
  EXPECT_EQ(read(workspace / "outside/a"), "mine");
  EXPECT_FALSE(is_reset_requested(files, roots));
}

TEST_F(RootData, TheSamplesOfVersion1AreRead) {
  for (const char* name : {"reset", "broken"})
    write(roots.path() / name, read(project_path(concat({"test/samples/", name, "-v1"}))));
  EXPECT_EQ(roots.why_broken({std::string(64, 'a')}), "a block of image aaaaaaaaaaaa has changed");
  for (const char* name : {"data/home/note", "data/home/licence"}) write(workspace / name, "");
  carry_out_reset(files, roots, workspace / "data");
  EXPECT_THAT(names_in(workspace / "data/home"), testing::ElementsAre(".tallyboot-reset", "licence"));
}

TEST_F(RootData, OnlyASignedStackOfImagesIsVerified) {
  const update::Key key = update::Key::generate();
  update::AgentTrust{"gateway", {{{key}}}, true}.write(files, workspace / "trust");
  const auto trust = update::AgentTrust::read(files, workspace / "trust");
  const auto sign = [&](const std::string& name, const std::string& base, const update::Key& signer,
                        const char* compatible = "gateway") {
    update::RootfsFields fields{digest_of("root " + name), base.empty() ? "" : digest_of("root " + base)};
    if (name != "plain") fields.verity = {4096, digest_of(""), digest_of("hash " + name)};
    const update::ComponentSpec spec{"root", "rootfs", {{"image", digest_of(name), 0, ""}}, fields};
    roots.store_manifest(digest_of(name),
                         sign_manifest(update::Manifest{{name, "", 0, {spec}}, compatible, ""}.serialize(),
                                       update::Signer{signer, {.signed_at = 0}}));
  };
  const auto verifying = [&](const Strings& names) {
    update::Layers layers;
    for (const std::string& name : names) layers.push_back(digest_of(name));
    return [&, layers] { return trust.verify(roots, layers); };
  };
  sign("1", "", key);
  sign("2", "1", key);
  sign("3", "2", key);
  sign("plain", "", key);
  sign("forged", "1", update::Key::generate());
  sign("foreign", "", key, "camera");
  roots.store_manifest(digest_of("swapped"), roots.manifest_of(digest_of("1")).value());
  EXPECT_EQ(verifying({"1", "2", "3"})().back().root_hash, digest_of("hash 3"));
  const std::vector<std::pair<Strings, const char*>> refusals{{{"1", "3"}, "not signed for the root below"},
                                                              {{"2"}, "not signed for the root below"},
                                                              {{"1", "1"}, "not signed for the root below"},
                                                              {{"1", "forged"}, "matches no trusted key"},
                                                              {{"foreign"}, "another kind of device"},
                                                              {{"plain"}, "no root hash"},
                                                              {{"swapped"}, "no root hash"},
                                                              {{"1", "unknown"}, "no signed root hash"}};
  for (const auto& [names, cause] : refusals)
    EXPECT_THAT(verifying(names), ThrowsMessage<Error>(HasSubstr(cause)));
}

TEST(RootSettings, WhatWouldDefeatItsOwnPurposeIsRefusedWithItsLine) {
  const std::vector<std::pair<const char*, const char*>> faults{
      {"require_verity = true\nkeep_etc = true", "not verified"},
      {"require_verity = true\noverlay = '/var/o'", "not verified"},
      {"require_verity = true\npersistent = ['/usr/local']", "not verified"},
      {"keep_etc = true\npersistent = ['/etc']", "never gets new defaults"},
      {"checkpoint = ['/var/lib']", "overlaps state_dir"},
      {"keep_on_reset = ['home']", "give a full path"}};
  for (const auto& fault : faults) {
    EXPECT_THAT(
        [&] {
          update::Settings::parse("update.toml", concat({"[rootfs]\n", fault.first}));
        },
        ThrowsMessage<Error>(testing::AllOf(HasSubstr("update.toml:2"), HasSubstr(fault.second))));
  }
}

TEST_F(RootData, AMountBelowACheckpointOutlivesItsRestoreAndItsRemoval) {
  const Path data = workspace / "var/app";
  for (const char* name : {"table", "media/index"}) write(data / name, "old");
  for (const char* name : {"disk", "media/disk"}) create_directory(data / name);
  const SmallDisk direct(data / "disk", 1);
  const SmallDisk deep(data / "media/disk", 1);
  update::Settings settings;
  settings.state_directory = workspace / "state";
  settings.services.checkpoint = {"/var/app"};
  files.make_directories(workspace / "state/update");
  FakeVariables variables;
  const update::RunningSystem system(workspace.path(), variables, false);
  update::Checkpoints checkpoints(settings, system, files);
  update::Transaction transaction;
  transaction.release = {"2", digest_of("2"), 0, {{"app", "service"}}};
  transaction.changes = {{"app"}};

  checkpoints.take(transaction);
  for (const char* name : {"table", "media/index", "media/added", "disk/film", "media/disk/film"})
    write(data / name, "new");
  checkpoints.restore(transaction);
  checkpoints.commit(transaction, transaction.release);
  EXPECT_EQ(
      texts_in(data),
      (Texts{{"table", "old"}, {"media/index", "old"}, {"disk/film", "new"}, {"media/disk/film", "new"}}));
  EXPECT_THAT([&] { files.remove(data); }, ThrowsMessage<Error>(HasSubstr("is mounted")));
  EXPECT_EQ(read(data / "disk/film"), "new");
}

}  // namespace
}  // namespace tally::test
