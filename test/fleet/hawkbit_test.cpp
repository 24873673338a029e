// A device that takes its orders from hawkBit.
#include "test/fleet/nginx.hpp"
#include "test/harness/ddi_server.hpp"
#include "test/harness/swu_file.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::Pair;
using testing::StartsWith;

class Hawkbit : public UpdateSandbox {
 protected:
  Hawkbit() { enrol("target", DdiServer::kTargetToken); }

  void enrol(const std::string& kind, const std::string& token) const {
    write(device / "token", token + "\n");
    configure(concat({"[server]\nkind = 'hawkbit'\nid = 'device'\nretries = 0\nurl = '", server.url(), "'\n",
                      kind, "_token_file = '/token'\nattributes = {site = 'north'}\n"}));
  }

  // Without the reports of progress.
  Strings verdicts() {
    Strings lines = server.feedback();
    std::erase_if(lines, [](const std::string& line) {
      return !contains(line, " closed ") && !contains(line, " rejected ");
    });
    EXPECT_THAT(server.requests(), Each(Not(StartsWith("REFUSED"))));
    return lines;
  }

  DdiServer server;
};

TEST_F(Hawkbit, ADeploymentIsReportedStepByStep) {
  server.assign({firmware_bundle("1", "one")});
  ok({"poll"});
  EXPECT_EQ(firmware(), "one");
  EXPECT_THAT(server.feedback(), ElementsAre(StartsWith("deploymentBase 1 download none"),
                                             StartsWith("deploymentBase 1 proceeding none"),
                                             "deploymentBase 1 closed success: release 1 is committed"));
  EXPECT_THAT(server.attributes(),
              testing::IsSupersetOf({Pair("compatible", "gateway"), Pair("site", "north")}));
}

TEST_F(Hawkbit, TheServerSetsTheInterval) {
  ok({"poll"});
  const double wait =
      std::stod(read(device / "run/tallyboot/next-poll")) -
      std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
  EXPECT_THAT(wait, testing::DoubleNear(270, 61));
}

TEST_F(Hawkbit, AFailureWaitsOnDiskWhileTheServerIsAway) {
  server.assign({firmware_bundle("1", "sick"), "forced", "skip"});
  ok({"poll"});
  server.set_away(true);
  refused({"apply"});
  EXPECT_THAT(refused({"poll"}), HasSubstr("503"));
  server.set_away(false);
  for (int i = 0; i < 2; ++i) ok({"poll"});
  EXPECT_THAT(
      verdicts(),
      ElementsAre(testing::MatchesRegex("deploymentBase 1 closed failure: release 1 failed.*firmware.*")));
}

TEST_F(Hawkbit, ARefusedBundleIsAFailure) {
  const Path release = firmware_bundle("1", "one");
  write(release / "manifest", read(release / "manifest") + " ");
  server.assign({release});
  refused({"poll"});
  EXPECT_THAT(verdicts(),
              ElementsAre(HasSubstr("closed failure: action 1: its signature matches no trusted key")));
}

TEST_F(Hawkbit, TheModesHoldBackTheDownloadAndTheUpdate) {
  server.assign({firmware_bundle("1", "one"), "skip", "skip"});
  ok({"poll"});
  EXPECT_THAT(server.requests(), Each(Not(HasSubstr("artifacts"))));
  server.assign({workspace / "bundle-1", "forced", "skip"});
  for (int i = 0; i < 2; ++i) ok({"poll"});
  EXPECT_THAT(server.feedback(),
              Contains("deploymentBase 2 downloaded none: release 1 is prepared").Times(1));
  EXPECT_EQ(firmware(), "none");
  server.force_update();
  ok({"poll"});
  EXPECT_EQ(firmware(), "one");
}

TEST_F(Hawkbit, ANewDesiredStateInMidUpdateCancelsTheOldOne) {
  server.assign({firmware_bundle("1", "one")});
  server.before_payload([&, next = firmware_bundle("2", "two")] { server.assign({next}); });
  ok({"poll"});
  EXPECT_EQ(firmware(), "two");
  EXPECT_THAT(lines_of(read(calls)), Contains("ArtifactInstall").Times(1));
  EXPECT_THAT(verdicts(), ElementsAre(StartsWith("cancelAction 1 closed success"),
                                      StartsWith("deploymentBase 2 closed success")));
}

TEST_F(Hawkbit, ACancellationAfterTheCommitIsRejected) {
  server.assign({firmware_bundle("1", "one"), "forced", "skip"});
  ok({"poll"});
  ok({"apply"});
  server.cancel_open_actions();
  ok({"poll"});
  EXPECT_THAT(verdicts(), ElementsAre(StartsWith("cancelAction 1 rejected"),
                                      StartsWith("deploymentBase 1 closed success")));
}

TEST_F(Hawkbit, ATokenReachesNoOtherHostAndNoLog) {
  Nginx mirror;
  mirror.publish(firmware_bundle("1", "one"));
  server.assign({.directory = mirror.root, .mirror = mirror.url()});
  enrol("target", "wrong-secret");
  EXPECT_THAT(refused({"poll"}),
              testing::AllOf(HasSubstr("401; check this device's token"), Not(HasSubstr("secret"))));
  enrol("gateway", DdiServer::kGatewayToken);
  const Outcome outcome = tallyupdate({"poll"});
  EXPECT_EQ(firmware(), "one");
  EXPECT_THAT(mirror.requests(), ElementsAre("/manifest 200 - -", "/zst 200 - -"));
  EXPECT_THAT(outcome.output + outcome.errors + read(state / "update/journal"), Not(HasSubstr("secret")));
}

// A client that we did not write keeps the test server honest.
TEST(DdiServer, SuricattaCompletesADeployment) {
  const Workspace place;
  write(place / "image", "from suricatta");
  write(place / "target", "");
  const SwuFile update(place / "image", place / "target", false);
  DdiServer server;
  server.assign({update.file().parent_path()});
  const auto suricatta = [&](const std::string& flags) {
    return update.swupdate({"-u", concat({"-t DEFAULT -i device -k ", DdiServer::kTargetToken,
                                          " -u http://127.0.0.1:", std::to_string(server.port()), flags})});
  };
  std::optional<Child> daemon(std::in_place, suricatta(""), place / "output", place / "errors");
  server.feedback("All Chunks Installed");
  // It confirms an update in its next life.
  daemon.emplace(suricatta(" -c 2"), place / "output", place / "errors");
  EXPECT_THAT(server.feedback(" closed ").back(), StartsWith("deploymentBase 1 closed success"));
  EXPECT_EQ(read(place / "target"), "from suricatta");
  EXPECT_THAT(server.requests(), Each(Not(StartsWith("REFUSED"))));
}

}  // namespace
}  // namespace tally::test
