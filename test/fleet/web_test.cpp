// A device that follows a plain web server.
#include "test/harness/nginx.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

class Web : public UpdateSandbox {
 protected:
  Web() {
    follow(nginx.url());
    nginx.publish(firmware_bundle("1", large));
  }

  void follow(const std::string& url, const std::string& lines = "retries = 2\n") const {
    configure(concat({"[server]\nurl = '", url, "'\nretry_pause = '0.01s'\n", lines}));
  }

  Path payload() const {
    const Strings names = names_in(nginx.root);
    return nginx.root / names.front();
  }

  void make_certificate(const std::string& name, const std::string& subject) const {
    must_run({"openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=" + name, "-addext",
              "subjectAltName=" + subject, "-keyout", nginx.directory / (name + ".key"), "-out",
              nginx.directory / (name + ".crt")});
  }

  // Four pieces.
  std::string large = noise(1000000);
  Nginx nginx;
};

TEST_F(Web, ADeviceConvergesAndThenAsksOneConditionalQuestion) {
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
  EXPECT_TRUE(firmware() == large);
  nginx.requests();
  ok({"poll"});
  EXPECT_THAT(nginx.requests(), ElementsAre("/manifest 304 - -"));
  ok({"poll", "--when-due"});
  EXPECT_THAT(nginx.requests(), IsEmpty());

  nginx.publish(firmware_bundle("2", "two"));
  ok({"poll"});
  EXPECT_EQ(firmware(), "two");
}

TEST_F(Web, AnOlderReleaseComesOnlyAsARollbackAndWithoutItsKeptPayload) {
  ok({"poll"});
  ok({"install", firmware_bundle("2", "two")});
  nginx.requests();
  EXPECT_THAT(tallyupdate({"poll"}).errors, HasSubstr("release 1 is not newer than 2"));
  EXPECT_EQ(firmware(), "two");
  nginx.publish(firmware_bundle("1", large, "rollback_from = '2'\n"));
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
  EXPECT_THAT(nginx.requests(), Each(HasSubstr("/manifest")));
}

TEST_F(Web, AReleaseThatFailedIsNotFetchedAgain) {
  nginx.publish(firmware_bundle("2", "sick"));
  refused({"poll"});
  nginx.requests();
  EXPECT_EQ(ok({"poll"}), "nothing to do\n");
  EXPECT_THAT(nginx.requests(), ElementsAre("/manifest 304 - -"));
}

TEST_F(Web, AStalledDownloadEndsAndALaterRunFetchesOnlyTheRest) {
  nginx.serve("limit_rate_after 600k; limit_rate 1;");
  follow(nginx.url(), "retries = 0\nstall_timeout = '1s'\n");
  EXPECT_THAT(refused({"install", nginx.url()}), HasSubstr("within stall_timeout"));
  nginx.serve();
  nginx.requests();
  EXPECT_EQ(ok({"resume"}), "release 1 is committed\n");
  EXPECT_THAT(nginx.requests(), ElementsAre("/zst 206 bytes=524288- -"));
}

TEST_F(Web, ADroppedLinkIsResumedWithinOneRun) {
  // A request from the start is passed to a second server, whose answer breaks off.
  Nginx slow;
  slow.publish(nginx.root);
  slow.serve("limit_rate_after 600k; limit_rate 1;");
  nginx.serve(
      "location ~ zst { proxy_read_timeout 1s; proxy_buffering off; if ($http_range = '') { proxy_pass " +
      slow.url() + "; } }");
  EXPECT_THAT(tallyupdate({"install", nginx.url()}).errors, HasSubstr("trying again"));
  EXPECT_TRUE(firmware() == large);
  EXPECT_THAT(nginx.requests(), ElementsAre("/manifest 200 - -", "/zst 200 - -", "/zst 206 bytes=524288- -"));
}

TEST_F(Web, AServerThatIgnoresRangesStillCompletesADownload) {
  std::filesystem::resize_file(payload(), 600000);
  EXPECT_THAT(refused({"poll"}), HasSubstr("it is truncated"));
  nginx.publish(workspace / "bundle-1");
  nginx.serve("max_ranges 0;");
  nginx.requests();
  ok({"poll"});
  EXPECT_TRUE(firmware() == large);
  EXPECT_THAT(nginx.requests(), Contains("/zst 200 bytes=524288- -"));
}

TEST_F(Web, APayloadThatChangesMidwayIsNotInstalledAndItsGoodPartIsKept) {
  write(payload(), read(payload()).replace(800000, 4, "oops"));
  EXPECT_THAT(refused({"poll"}), HasSubstr("does not match its digest, from byte 786432 on"));
  EXPECT_EQ(firmware(), "none");
  nginx.publish(workspace / "bundle-1");
  nginx.requests();
  ok({"poll"});
  EXPECT_THAT(nginx.requests(), Contains("/zst 206 bytes=786432- -"));
  EXPECT_TRUE(firmware() == large);
}

TEST_F(Web, APermanentErrorStopsAtOnceAndAnotherAfterItsRetries) {
  nginx.serve("location ~ zst { return 404; }");
  EXPECT_THAT(refused({"poll"}), HasSubstr("the server answers 404"));
  EXPECT_THAT(nginx.requests(), Contains("/zst 404 - -").Times(1));
  nginx.serve("location ~ zst { return 500; }");
  EXPECT_THAT(refused({"poll"}), HasSubstr("the server answers 500"));
  EXPECT_THAT(nginx.requests(), Contains("/zst 500 - -").Times(3));
  nginx.serve();
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
}

TEST_F(Web, ARedirectIsFollowedWithoutThePassword) {
  Nginx front;
  front.serve("return 302 " + nginx.url() + "$uri;");
  const Outcome outcome = tallyupdate({"install", front.url().insert(7, "user:secret@")});
  EXPECT_EQ(outcome.status, 0) << outcome.errors;
  EXPECT_THAT(front.requests(), Each(HasSubstr("Basic")));
  EXPECT_THAT(nginx.requests(), ElementsAre("/manifest 200 - -", "/zst 200 - -"));
  EXPECT_THAT(outcome.errors + read(state / "update/journal"), Not(HasSubstr("secret")));
}

TEST_F(Web, TlsIsVerifiedInBothDirections) {
  make_certificate("server", "IP:127.0.0.1");
  make_certificate("client", "DNS:device");
  nginx.serve(
      "ssl_certificate server.crt; ssl_certificate_key server.key; ssl_client_certificate client.crt; "
      "ssl_verify_client on;",
      "ssl");
  const auto setting = [&](const char* name, const char* file) {
    return concat({name, " = '", (nginx.directory / file).native(), "'\n"});
  };
  follow(nginx.url("https"));
  EXPECT_THAT(refused({"poll"}), HasSubstr("check the clock and ca_file"));
  follow(nginx.url("https"), setting("ca_file", "server.crt"));
  EXPECT_THAT(refused({"poll"}), HasSubstr("the server answers 400"));
  follow(nginx.url("https"), setting("ca_file", "server.crt") + setting("cert_file", "client.crt") +
                                 setting("key_file", "client.key"));
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
}

TEST_F(Web, OnlyWhatNeedsARebootWaitsForTheWindow) {
  const std::string shut = "window = '" + must_run({"date", "-d", "+6 hours", "+%H:00-%H:30'"});
  follow(nginx.url(), shut);
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");

  write(device / "modules/copy", read(device / "modules/copy") +
                                     "[ $1 != NeedsArtifactReboot ] || [ ! -e tmp/old ] || echo Automatic\n");
  nginx.publish(firmware_bundle("2", "two"));
  EXPECT_THAT(tallyupdate({"poll"}).errors, HasSubstr("release 2 needs a reboot, and waits for the window"));
  EXPECT_THAT(ok({"resume"}), HasSubstr("its reboot waits for the maintenance window"));
  EXPECT_THAT(ok({"poll"}), HasSubstr("its reboot waits for the maintenance window"));
  follow(nginx.url(), "window = '00:00-24:00'\n");
  EXPECT_EQ(ok({"poll"}), "release 2 is in place; reboot to go on\n");
}

TEST_F(Web, APollLeavesAnOperatorsTransactionAlone) {
  ok({"prepare", firmware_bundle("0", "zero"), "--reboot=none"});
  for (const char* verb : {"start", "apply"}) {
    EXPECT_THAT(tallyupdate({"poll"}).errors, HasSubstr("release 0 is in an operator's hands"));
    EXPECT_THAT(read(state / "update/journal"), HasSubstr(R"("reboot":"none")"));
    ok({verb});
  }
  EXPECT_EQ(firmware(), "zero");
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
}

TEST_F(Web, APollFinishesAnOperatorsDownloadOnItsTermsOrReplacesIt) {
  write(device / "modules/copy",
        read(device / "modules/copy") + "[ $1 != NeedsArtifactReboot ] || echo Automatic\n");
  const auto break_off = [&](const char* verb) {
    nginx.serve("location ~ zst$ { return 503; }");
    refused({verb, nginx.url(), "--reboot=none"});
    nginx.serve();
  };
  break_off("prepare");
  nginx.publish(firmware_bundle("2", "two"));
  EXPECT_EQ(ok({"poll"}), "release 2 is in place; reboot to go on\n");
  ok({"revert"});

  nginx.publish(firmware_bundle("3", "three"));
  break_off("install");
  for (int i = 0; i < 2; ++i) EXPECT_EQ(ok({"poll"}), "release 3 is in place; reboot to go on\n");
  EXPECT_THAT(read(state / "update/journal"), HasSubstr(R"("reboot":"none")"));
}

TEST_F(Web, AReleaseThatIsTakenBackDoesNotWaitForTheWindow) {
  follow(nginx.url(), "window = '" + must_run({"date", "-d", "+6 hours", "+%H:00-%H:30'"}));
  ok({"poll"});
  write(device / "modules/copy",
        read(device / "modules/copy") + "[ $1 != NeedsArtifactReboot ] || echo Yes\n");
  nginx.publish(firmware_bundle("2", "two"));
  EXPECT_THAT(ok({"poll"}), HasSubstr("waits for the maintenance window"));
  nginx.publish(firmware_bundle("0", "zero"));
  ok({"poll"});
  EXPECT_TRUE(firmware() == large);
}

}  // namespace
}  // namespace tally::test
