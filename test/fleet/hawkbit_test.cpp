// A device that takes its orders from hawkBit.
#include <atomic>

#include "test/fleet/raw_server.hpp"
#include "test/harness/ddi_server.hpp"
#include "test/harness/nginx.hpp"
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

TEST_F(Hawkbit, TheServersIntervalHoldsAlsoOverAFailedPoll) {
  const auto wait = [&] {
    return std::stod(read(device / "run/tallyboot/next-poll")) -
           std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
  };
  for (const auto& [text, seconds] :
       {std::pair("00:05:00", 300), {"PT24H", 86400}, {"36:00:00", 129600}, {"P2DT30M", 174600}}) {
    server.set_interval(text);
    server.set_away(false);
    ok({"poll"});
    EXPECT_NEAR(wait(), seconds, seconds / 10.0 + 60) << text;
    server.set_away(true);
    refused({"poll"});
    EXPECT_NEAR(wait(), seconds, seconds / 10.0 + 60) << text;
  }
}

TEST_F(Hawkbit, AttributesAreSpelledAsTheServerCanStoreThem) {
  const Path settings = device / "etc/tallyboot/update.toml";
  const std::string text = read(settings);
  write(settings, text.substr(0, text.find("attributes")) + "attributes = {site = 'Z\u00FCrich', note = '" +
                      std::string(200, 'x') + "'}\n");
  server.assign({firmware_bundle("1~rc1", "one")});
  ok({"poll"});
  EXPECT_THAT(verdicts(), ElementsAre(HasSubstr("closed success")));
  EXPECT_THAT(server.attributes(), testing::IsSupersetOf({Pair("site", "Z_rich"), Pair("version", "1_rc1")}));
  EXPECT_EQ(server.attributes().at("note").size(), 128U);
}

TEST_F(Hawkbit, EverySoftwareModuleIsInstalledOrTheActionFails) {
  write(workspace / "extra/app.deb", "");
  const Path release = firmware_bundle("1", "one");
  for (const Path& second : {firmware_bundle("2", "two"), workspace / "extra"}) {
    server.assign({.directory = release, .second_module = second});
    refused({"poll"});
    EXPECT_THAT(verdicts().back(),
                HasSubstr("the software module '" + second.filename().string() + "' is no part"));
    EXPECT_EQ(firmware(), "none");
  }
  create_directory(workspace / "head");
  rename(release / "manifest", workspace / "head/manifest");
  server.assign({.directory = workspace / "head", .second_module = release});
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
}

TEST_F(Hawkbit, PlainLinksFromBehindATlsProxyAreFollowedOverTls) {
  Nginx proxy;
  const std::string certificate = device / "proxy.crt";
  const std::string secret = workspace / "proxy.key";
  must_run({"openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=proxy", "-addext",
            "subjectAltName=IP:127.0.0.1", "-keyout", secret, "-out", certificate});
  // The server names its own port in its links, where a request with the token would be in the clear.
  proxy.serve(concat({"ssl_certificate ", certificate, "; ssl_certificate_key ", secret,
                      "; location / { proxy_pass http://127.0.0.1:", std::to_string(server.port()), "; }"}),
              "ssl");
  configure(concat(
      {"[server]\nkind = 'hawkbit'\nid = 'device'\nretries = 0\ntarget_token_file = '/token'\nca_file = '",
       certificate, "'\nurl = '", proxy.url("https"), "/DEFAULT'\n"}));
  server.assign({firmware_bundle("1", "one")});
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
  EXPECT_EQ(proxy.requests().size(), server.requests().size());
}

TEST_F(Hawkbit, AnActionThatWaitsUsesUpNoStatuses) {
  write(device / "modules/copy",
        read(device / "modules/copy") + "[ $1 != NeedsArtifactReboot ] || echo Automatic\n");
  server.assign({firmware_bundle("1", "one"), "forced", "skip"});
  for (int stage = 0; stage < 2; ++stage) {
    for (int i = 0; i < 2; ++i) ok({"poll"});
    const size_t used = server.statuses_of(1);
    for (int i = 0; i < 2; ++i) ok({"poll"});
    EXPECT_EQ(server.statuses_of(1), used) << stage;
    server.force_update();
  }
  EXPECT_THAT(ok({"status"}), HasSubstr("waiting-active"));
}

TEST_F(Hawkbit, ADownloadOnlyActionStaysPreparedForTheNext) {
  const Path release = firmware_bundle("1", "one");
  server.assign({.directory = release, .update = "skip", .has_window = false});
  for (int i = 0; i < 2; ++i) ok({"poll"});
  EXPECT_THAT(ok({"status"}), HasSubstr("1 (pending)"));
  server.assign({release});
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
  EXPECT_THAT(server.requests(), Contains(HasSubstr(".zst")).Times(1));
}

TEST_F(Hawkbit, AWithdrawnReleaseIsTriedWhenItIsAssignedAgain) {
  server.assign({firmware_bundle("1", "one"), "forced", "skip"});
  ok({"poll"});
  ok({"revert"});
  ok({"poll"});
  server.assign({workspace / "bundle-1"});
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
}

TEST_F(Hawkbit, TheVersionAttributeFollowsARollback) {
  for (const char* version : {"1", "2"}) {
    server.assign({firmware_bundle(version, version)});
    ok({"poll"});
  }
  EXPECT_THAT(server.attributes(), Contains(Pair("version", "2")));
  ok({"rollback"});
  ok({"poll"});
  EXPECT_THAT(server.attributes(), Contains(Pair("version", "1")));
}

TEST_F(Hawkbit, AnEarlierReleaseComesFromTheStoreAndTheEpochHolds) {
  const auto deploy = [&](const Path& release) {
    server.assign({release});
    return tallyupdate({"poll"});
  };
  const Path one = firmware_bundle("1", "one");
  const Path two = firmware_bundle("2", "two");
  for (const Path& release : {one, two, one}) EXPECT_EQ(deploy(release).status, 0);
  EXPECT_EQ(firmware(), "one");
  EXPECT_THAT(server.requests(), Contains(HasSubstr(".zst")).Times(2));
  EXPECT_EQ(deploy(two).output, "release 2 is committed\n");
  deploy(firmware_bundle("3", "three", "epoch = 1\n"));
  EXPECT_THAT(deploy(two).errors, HasSubstr("it takes no lower one"));
}

TEST_F(Hawkbit, AManifestThatWasCutShortIsFetchedAgain) {
  const Path release = firmware_bundle("1", "one");
  std::atomic<bool> cuts = true;
  const RawServer mirror([&](const RawServer::Exchange& exchange) {
    cuts.exchange(false) ? exchange.answer(200, read(release / "manifest").substr(0, 300))
                         : exchange.serve(release);
  });
  server.assign({.directory = release, .mirror = mirror.url()});
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
}

TEST_F(Hawkbit, ARefusedCommitIsAFailure) {
  write(device / "modules/copy", read(device / "modules/copy") + "[ $1 != ArtifactCommit ]\n");
  server.assign({firmware_bundle("1", "one")});
  for (int i = 0; i < 3; ++i) tallyupdate({"poll"});
  EXPECT_THAT(verdicts(), ElementsAre(HasSubstr("closed failure: release 1 is committed only in part")));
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
