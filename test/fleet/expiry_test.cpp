// Offers that expire, and polls by a device whose clock is wrong.
#include <nlohmann/json.hpp>

#include "test/harness/nginx.hpp"
#include "test/harness/pki.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

class Expiry : public UpdateSandbox {
 protected:
  Expiry() {
    bundle_flags = bundle_flags + Strings{"--expires", "30d"};
    bundle_suffix = ".tally";
    follow(nginx.url());
  }

  void follow(const std::string& url, const std::string& lines = "") const {
    configure(concat({"[server]\nretries = 0\nurl = '", url, "/release.tally'\n", lines}));
  }
  Path signed_at(const std::string& time, const std::string& version) {
    set_clock(time);
    Path bundle = firmware_bundle(version, version);
    set_clock("");
    return bundle;
  }
  std::string metrics() const {
    return must_run({project_path("build/test/tallyctl"), "--root", device, "status", "--prometheus"});
  }

  Nginx nginx;
};

TEST_F(Expiry, AStaleOfferIsRefusedAndShownUntilItIsSignedAgain) {
  const Path stale = signed_at("-31 days", "1");
  nginx.publish(stale);
  EXPECT_THAT(refused({"poll", "--json"}),
              AllOf(HasSubstr("the offer of release 1 expired at"), HasSubstr("\"expired\"")));
  EXPECT_EQ(firmware(), "none");
  EXPECT_THAT(ok({"inspect", stale}), HasSubstr("A poll: refuses it: the offer of release 1 expired"));
  EXPECT_THAT(ok({"status"}), HasSubstr("updates may be withheld"));
  EXPECT_THAT(metrics(), AllOf(HasSubstr("tallyboot_offer_expired 1"),
                               HasSubstr("tallyboot_offer_expiry_timestamp_seconds{version=\"1\"}")));

  ok({"sign", stale, "--key", key, "--expires", "30d"});
  nginx.publish(stale);
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
  EXPECT_THAT(metrics(), HasSubstr("tallyboot_offer_expired 0"));
  nginx.requests();
  ok({"poll"});
  EXPECT_THAT(nginx.requests(), testing::ElementsAre(HasSubstr(" 304 ")));

  ok({"sign", stale, "--key", key});
  nginx.publish(stale);
  ok({"poll"});
  EXPECT_THAT(metrics(), Not(HasSubstr("offer_expir")));
}

TEST_F(Expiry, AWithheldUpdateShowsWhateverTheServerSaysAndAfterAReboot) {
  const Strings expiring = std::exchange(bundle_flags, {"--key", key});
  const Path replayed = firmware_bundle("1", "1");
  bundle_flags = expiring;
  nginx.publish(signed_at("-1 hour", "2"));
  ok({"poll"});
  nginx.publish(replayed);
  ok({"poll"});
  std::filesystem::remove_all(device / "run");
  EXPECT_EQ(nlohmann::json::parse(ok({"status", "--json"}))["offer"]["expired"], false);
  set_clock("+31 days");
  EXPECT_EQ(nlohmann::json::parse(ok({"status", "--json"}))["offer"]["expired"], true);
  EXPECT_THAT(ok({"status"}), HasSubstr("the offer of release 2 expired"));

  // A newer release that never expires ends the warning.
  set_clock("");
  bundle_flags = {"--key", key};
  nginx.publish(firmware_bundle("3", "3"));
  ok({"poll"});
  EXPECT_THAT(metrics(), Not(HasSubstr("offer_expir")));
}

TEST_F(Expiry, NeitherAnInstallNorARollbackExpires) {
  for (const char* version : {"1", "2"}) ok({"install", signed_at("-1 year", version)});
  ok({"rollback"});
  EXPECT_EQ(firmware(), "1");
  EXPECT_THAT(ok({"status"}), Not(HasSubstr("expired")));
}

TEST_F(Expiry, ADeviceWithAWrongClockGoesOnPollingOverTls) {
  const Pki pki;
  const Pki stranger;
  const std::string next_month = must_run({"date", "-d", "+1 month", "+%Y%m%d000000Z"}).substr(0, 15);
  const auto serve = [&](const Pki& issuer, const std::string& valid_until) {
    issuer.issue("web", "root", {"subjectAltName=IP:127.0.0.1", "ec", valid_until});
    nginx.serve(concat({"ssl_certificate ", issuer.certificate("web").native(), "; ssl_certificate_key ",
                        issuer.key("web").native(), ";"}),
                "ssl");
  };
  follow(nginx.url("https"), "ca_file = '" + pki.certificate("root").string() + "'\n");
  serve(pki, next_month);
  uint32_t version = 0;
  for (const char* time : {"1970-01-02", "+2 years", "2099-01-01"}) {
    nginx.publish(signed_at("now", decimal(++version)));
    set_clock(time);
    ok({"poll"});
    EXPECT_EQ(firmware(), decimal(version)) << time;
  }
  set_clock("1970-01-02");
  serve(pki, "20250101000000Z");
  EXPECT_THAT(refused({"poll"}), HasSubstr("certificate has expired"));
  serve(stranger, next_month);
  EXPECT_THAT(refused({"poll"}), HasSubstr("check the clock and ca_file"));
}

TEST_F(Expiry, ASignerWithAClockInTheFutureSpoilsNoLaterOffer) {
  nginx.publish(signed_at("+5 years", "1"));
  ok({"poll"});
  nginx.publish(signed_at("now", "2"));
  EXPECT_EQ(ok({"poll"}), "release 2 is committed\n");
}

}  // namespace
}  // namespace tally::test
