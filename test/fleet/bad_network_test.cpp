// Polls of servers and proxies that break the rules.
#include <atomic>
#include <future>
#include <mutex>
#include <random>

#include "test/fleet/raw_server.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using Exchange = RawServer::Exchange;

class BadNetwork : public UpdateSandbox {
 protected:
  void follow(const RawServer& server, const std::string& lines = "retries = 0\n") const {
    configure(concat({"[server]\nurl = '", server.url(), "'\nretry_pause = 0\n", lines}));
  }

  // Sends the file's first part, and then a little now and then, for as long as the client stays.
  static void dribble(const Exchange& exchange, const Path& directory,
                      const std::function<void()>& on_start) {
    const std::string bytes = read(directory / Path(exchange.path()).filename());
    exchange.begin(200, bytes.size());
    on_start();
    for (size_t at = 0;
         at < bytes.size() && exchange.send(bytes.substr(at, 100)) && !exchange.await_hangup(20); at += 100) {
    }
  }
};

TEST_F(BadNetwork, ACutManifestIsNotKeptUnderItsLabel) {
  const Path release = firmware_bundle("1", "one");
  std::atomic<bool> cuts = true;
  const RawServer server([&](const Exchange& exchange) {
    if (exchange.header("If-None-Match") == "\"a\"") return exchange.answer(304);
    if (cuts.exchange(false))
      return exchange.answer(200, read(release / "manifest").substr(0, 300), "ETag: \"a\"\r\n");
    exchange.serve(release, "ETag: \"a\"\r\n");
  });
  follow(server);
  refused({"poll"});
  EXPECT_EQ(ok({"poll"}), "release 1 is committed\n");
}

TEST_F(BadNetwork, RetryAfterIsWaitedForOrLeftToALaterPoll) {
  const Path release = firmware_bundle("1", "one");
  std::atomic<int> seconds = 1;
  std::atomic<int> refusals = 0;
  std::atomic<std::chrono::steady_clock::time_point> opens;
  const RawServer server([&](const Exchange& exchange) {
    const auto now = std::chrono::steady_clock::now();
    if (refusals > 0 && now >= opens.load()) return exchange.serve(release);
    if (++refusals == 1) opens = now + std::chrono::seconds(seconds);
    exchange.answer(seconds == 1 ? 429 : 503, "", "Retry-After: " + std::to_string(seconds) + "\r\n");
  });
  follow(server, "retries = 2\ninterval = '0.001s'\n");
  ok({"poll"});
  EXPECT_EQ(refusals.exchange(0), 1);
  seconds = 3600;
  EXPECT_THAT(refused({"poll"}), HasSubstr("503"));
  ok({"poll", "--when-due"});
  EXPECT_EQ(refusals, 1);
}

TEST_F(BadNetwork, ATransferThatBringsNothingEndsAtAStatedLimit) {
  const RawServer server([](const Exchange& exchange) {
    const bool redirects = exchange.path().starts_with("/redirect");
    exchange.send(redirects ? "HTTP/1.1 302 X\r\nLocation: /elsewhere\r\nTransfer-Encoding: chunked\r\n\r\n"
                            : "HTTP/1.1 200 X\r\n\r\n");
    const std::string piece = redirects ? "1000\r\n" + std::string(4096, 'x') + "\r\n" : "x";
    while (exchange.send(piece) && !exchange.await_hangup(redirects ? 1 : 125)) {
    }
  });
  follow(server, "retries = 0\nstall_timeout = 1\n");
  EXPECT_THAT(refused({"poll"}),
              HasSubstr("less than 128 bytes a second came within stall_timeout, which is 1 s"));
  EXPECT_THAT(refused({"install", server.url() + "/redirect"}),
              HasSubstr("a redirect outlasts 1 MiB or stall_timeout"));
}

TEST_F(BadNetwork, AProxyThatWantsAPasswordIsNamed) {
  const Path release = firmware_bundle("1", "one");
  const RawServer proxy([&](const Exchange& exchange) {
    exchange.header("Proxy-Authorization") == "Basic bWU6c2VjcmV0" ? exchange.serve(release)
                                                                   : exchange.answer(407);
  });
  const auto poll = [&](const std::string& scheme, const std::string& user) {
    configure(concat({"[server]\nretries = 0\nurl = '", scheme, "://127.0.0.1:1'\nproxy = '",
                      proxy.url().insert(7, user), "'\n"}));
    return run({"env", "-u", "no_proxy", "-u", "NO_PROXY", program, "--root", device, "poll"});
  };
  for (const char* scheme : {"http", "https"})
    EXPECT_THAT(poll(scheme, "").errors, HasSubstr("the proxy answers 407; give it a user and a password"));
  EXPECT_EQ(poll("http", "me:secret@").output, "release 1 is committed\n");
}

TEST_F(BadNetwork, StatusAndMetricsShowThatPollsFail) {
  configure("[server]\nurl = 'http://127.0.0.1:1'\nretries = 0\n");
  EXPECT_THAT(refused({"poll"}), testing::ContainsRegex("connect to 127.0.0.1( port |:)1 "));
  EXPECT_THAT(ok({"status"}), testing::ContainsRegex("Last poll: 20.* failed: http://127.0.0.1:1"));
  create_directories(device / "efi/loader/entries");
  const auto tallyctl = [&](const char* flag) {
    return must_run(
        {project_path("build/test/tallyctl"), "--root", device, "--esp-path", "/efi", "status", flag});
  };
  EXPECT_THAT(tallyctl("--json=short"),
              testing::ContainsRegex(R"("lastPoll":\{"time":[1-9][0-9]*,"error":"http)"));
  EXPECT_THAT(tallyctl("--prometheus"), AllOf(HasSubstr("tallyboot_last_poll_failed{cause=\"http"),
                                              HasSubstr("tallyboot_last_poll_timestamp_seconds 1")));
}

TEST_F(BadNetwork, EachOutcomeIsPostedUntilItIsHeard) {
  const Path release = firmware_bundle("3", "three");
  std::atomic<bool> listens = false;
  std::mutex mutex;
  Strings heard;
  const RawServer server([&](const Exchange& exchange) {
    if (exchange.path() != "/report") return exchange.serve(release);
    const std::lock_guard lock(mutex);
    if (listens) heard.push_back(exchange.body());
    exchange.answer(listens ? 204 : 500);
  });
  follow(server, "retries = 0\nid = 'box-7'\nreport_url = '" + server.url() + "/report'\n");
  refused({"install", firmware_bundle("2", "sick")});
  ok({"poll"});
  listens = true;
  for (int i = 0; i < 2; ++i) ok({"poll"});
  write(release / "manifest", read(release / "manifest") + " ");
  for (int i = 0; i < 2; ++i) refused({"poll"});
  const std::lock_guard lock(mutex);
  EXPECT_THAT(heard,
              ElementsAre(AllOf(HasSubstr(R"("event":"release","device":"box-7")"),
                                HasSubstr(R"("result":"failed","cause":"check 'firmware')")),
                          AllOf(HasSubstr(R"("version":"3")"), HasSubstr(R"("result":"committed")")),
                          AllOf(HasSubstr(R"("event":"problems")"), HasSubstr("matches no trusted key"))));
}

TEST_F(BadNetwork, ANewerReleaseTakesOverFromADownloadWithinThePoll) {
  const Path slow = firmware_bundle("1", noise(1000000));
  const Path newer = firmware_bundle("2", "two");
  std::atomic<bool> is_newer = false;
  const RawServer server([&](const Exchange& exchange) {
    if (is_newer || exchange.path() == "/manifest") return exchange.serve(is_newer ? newer : slow);
    dribble(exchange, slow, [&] { is_newer = true; });
  });
  follow(server, "retries = 0\ninterval = 1\n");
  EXPECT_EQ(ok({"poll"}), "release 2 is committed\n");
  EXPECT_THAT(ok({"history"}), HasSubstr("release 1 was cancelled: the server offers another release now"));
}

TEST_F(BadNetwork, APollTakesOverFromAnotherRunsDownload) {
  const Path slow = firmware_bundle("1", noise(1000000));
  const Path newer = firmware_bundle("2", "two");
  std::atomic<bool> is_newer = false;
  std::promise<void> has_begun;
  const RawServer server([&](const Exchange& exchange) {
    if (is_newer || exchange.path() == "/manifest") return exchange.serve(is_newer ? newer : slow);
    dribble(exchange, slow, [&] { has_begun.set_value(); });
  });
  follow(server);
  Child first(command({"poll"}), workspace / "output", workspace / "errors");
  has_begun.get_future().wait();
  is_newer = true;
  ASSERT_EQ(ok({"poll"}), "release 2 is committed\n");
  first.wait();
  EXPECT_THAT(read(workspace / "errors"), HasSubstr("a poll has taken over the download"));
}

// Each device has a seed of its own. --gtest_random_seed chooses other ones.
class Chaos : public BadNetwork, public testing::WithParamInterface<unsigned> {
 protected:
  static constexpr size_t kReleases = 5;

  static std::string label(size_t release) { return "ETag: \"" + decimal(release) + "\"\r\n"; }

  void behave(const Exchange& exchange, size_t release) const {
    if (exchange.header("If-None-Match") == "\"" + decimal(release) + "\"") return exchange.answer(304);
    exchange.serve(bundles[release], label(release));
  }

  void misbehave(const Exchange& exchange) {
    std::unique_lock lock(mutex);
    const auto below = [&](size_t end) { return random() % end; };
    if (below(8) == 0 && offered + 2 < kReleases) ++offered;
    const size_t release = offered;
    const Path file = bundles[release] / Path(exchange.path()).filename();
    std::string bytes = exists(file) ? read(file) : "gone";
    const size_t cut = below(bytes.size());
    const size_t other = below(kReleases - 1);
    const size_t fault = below(26);
    lock.unlock();
    switch (fault) {
      case 0: return;
      case 1:
        return void(exchange.begin(200, bytes.size(), label(release)) && exchange.send(bytes.substr(0, cut)));
      case 2:
        return void(exchange.begin(200, bytes.size()) && exchange.send(bytes.substr(0, cut)) &&
                    exchange.await_hangup());
      case 3: return exchange.answer(200, bytes.substr(0, cut), label(release));
      case 4: return exchange.answer(200, bytes.substr(0, cut), label(kReleases - 1));
      case 5: return exchange.serve(bundles[other], label(kReleases - 1));
      case 6: return exchange.serve(bundles[other], "Last-Modified: Fri, 01 Jan 2100 00:00:00 GMT\r\n");
      case 7: return exchange.answer(206, bytes.substr(cut), "Content-Range: bytes 0-9/10\r\n");
      case 8: return exchange.answer(200, bytes + bytes);
      case 9:
        return exchange.answer(200, bytes.replace(cut, 1, 1, static_cast<char>(~bytes[cut])), label(release));
      case 10: return exchange.answer(200, "<html>Log in first</html>", label(release));
      case 11: return exchange.answer(304);
      case 12: return exchange.answer(302, "", "Location: " + exchange.path() + "\r\n");
      case 13: return exchange.answer(std::array{403, 404, 416, 500, 503}.at(cut % 5));
      default: return behave(exchange, release);
    }
  }

  std::vector<Path> bundles;
  std::mutex mutex;
  std::mt19937 random{GetParam() + 100 * static_cast<unsigned>(GTEST_FLAG_GET(random_seed))};
  size_t offered = 0;
};

TEST_P(Chaos, ADeviceReachesTheNewestReleaseOnceTheServerBehaves) {
  // The quick build, since this takes many runs.
  program = project_path("build/bin/tallyupdate");
  Strings firmwares{"none"};
  for (size_t release = 0; release < kReleases; ++release) {
    firmwares.push_back(noise(600000, static_cast<unsigned>(release)));
    bundles.push_back(firmware_bundle(decimal(release), firmwares.back()));
  }
  std::atomic<bool> behaves = false;
  const RawServer server(
      [&](const Exchange& exchange) { behaves ? behave(exchange, kReleases - 1) : misbehave(exchange); });
  follow(server, "retries = 1\nstall_timeout = '0.2s'\n");
  for (int poll = 0; poll < 25; ++poll) {
    const Outcome outcome = tallyupdate({"poll"});
    ASSERT_LE(outcome.status, 1) << outcome.errors;
    ASSERT_EQ(std::ranges::count(firmwares, firmware()), 1);
  }
  behaves = true;
  follow(server);
  // A manifest under a false label is found out within ten polls.
  for (int poll = 0; poll < 11 && firmware() != firmwares.back(); ++poll) tallyupdate({"poll"});
  EXPECT_TRUE(firmware() == firmwares.back()) << ok({"status"}) << ok({"history"});
}

INSTANTIATE_TEST_SUITE_P(Web, Chaos, testing::Range(0U, 8U));

}  // namespace
}  // namespace tally::test
