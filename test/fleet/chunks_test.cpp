// A device downloads only what differs from the images and the slots that it has.
#include <arpa/inet.h>
#include <unistd.h>
#include <nlohmann/json.hpp>

#include <random>

#include "test/fleet/raw_server.hpp"
#include "test/harness/ddi_server.hpp"
#include "test/harness/nginx.hpp"
#include "test/harness/pki.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::Each;
using testing::HasSubstr;
using testing::Not;

constexpr size_t kFiles = 600;
constexpr size_t kFileBytes = 5000;

// Returns a whole answer of the server on that port.
std::string ask(const std::string& url, std::string request) {
  const int connection = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const auto port = static_cast<uint16_t>(std::stoi(url.substr(url.rfind(':') + 1)));
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  request.insert(request.size() - 2, "Connection: close\r\n");
  std::string answer;
  std::array<char, 65536> piece{};
  if (::connect(connection, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 &&
      ::write(connection, request.data(), request.size()) > 0) {
    for (ssize_t size = 0; (size = ::read(connection, piece.data(), piece.size())) > 0;)
      answer.append(piece.data(), size);
  }
  ::close(connection);
  return answer;
}

std::string compressing_to(size_t bytes, unsigned seed) {
  std::string text = noise(2 * bytes, seed);
  for (char& byte : text) byte &= 15;
  return text;
}

class Chunks : public UpdateSandbox {
 protected:
  Chunks() {
    configure(kServer);
    make_system(sources / "tree");
    for (size_t i = 0; i < kFiles; ++i) change(i, 0);
  }

  void change(size_t file, unsigned generation) const {
    write(sources / "tree" / decimal(file, 3),
          compressing_to(kFileBytes + generation, static_cast<unsigned>(file) * 10 + generation));
  }
  void change_every(size_t step, unsigned generation = 1) const {
    for (size_t i = generation; i < kFiles; i += step) change(i, generation);
  }

  Path root_bundle(const std::string& version) const {
    return bundle(version, "[[component]]\nname = 'root'\nkind = 'rootfs'\ntree = 'tree'\n" + root_lines);
  }
  // Leaves the device with the image of the present tree, as a committed release would.
  void seed() const {
    ok({"prepare", root_bundle("0")});
    const std::string image = read(images / names_in(images).at(0));
    ok({"revert"});
    write(images / "seed.squashfs", image);
  }
  // Returns the bytes that came from nginx. A root is prepared only once its image has read back whole.
  uint64_t download(const Path& bundle) {
    nginx.publish(bundle);
    nginx.requests();
    EXPECT_THAT(ok({"prepare", nginx.url() + (bundle_suffix.empty() ? "" : "/release.tally")}),
                HasSubstr("is prepared"));
    requests = nginx.requests();
    return nginx.bytes_sent;
  }

  static constexpr const char* kServer = "[server]\nretries = 0\n";
  // This covers the manifest, the index, and the image's tables.
  static constexpr uint64_t kOverhead = 50000;
  Nginx nginx;
  Strings requests;
  std::string root_lines;
  Path images = state / "rootfs/images";
};

TEST_F(Chunks, ADeviceSeveralReleasesBehindGetsOnlyTheChangedFiles) {
  seed();
  for (const unsigned generation : {1, 2, 3}) change_every(12, generation);
  const Path release = root_bundle("4");
  const uint64_t announced = nlohmann::json::parse(ok({"inspect", release, "--json"}))["device"]["download"];
  const uint64_t bytes = download(release);
  EXPECT_LT(bytes, 150 * kFileBytes * 11 / 10 + kOverhead);
  // The rest is the manifest, and the headers of the ranges.
  EXPECT_THAT(bytes - announced, testing::Lt(15000U));
  EXPECT_EQ(requests.size(), 3U);
}

// The tree is the last 128th of the image, and at most one chunk of 64 KiB reaches into it.
TEST_F(Chunks, AHashTreeIsWorkedOutAndNotDownloaded) {
  root_lines = "verity = true\nformat = 'erofs'\n";
  write(sources / "tree/large", noise(20000000));
  seed();
  change(0, 1);
  const Path release = root_bundle("1");
  download(release);
  const std::string ranges(split(requests.back(), ' ').at(2));
  EXPECT_LT(std::stoull(ranges.substr(ranges.rfind('-') + 1)),
            file_size(release / names_in(release).front()) - 20000000 / 128 + 65536);
  EXPECT_THAT(names_in(state / "update/payloads"), Each(Not("derived")));
}

TEST_F(Chunks, AnErofsImageSharesItsChunksToo) {
  root_lines = "format = 'erofs'\n";
  seed();
  change(300, 1);
  EXPECT_LT(download(root_bundle("1")), kFiles * kFileBytes / 5);
}

TEST_F(Chunks, NewTimesOnEveryFileOfAnErofsImageCostNoContents) {
  root_lines = "format = 'erofs'\n";
  const auto set_times = [&](const std::string& seconds) {
    must_run({"find", sources / "tree", "-exec", "touch", "-d", "@" + seconds, "{}", "+"});
  };
  set_times("1700000000");
  seed();
  set_times("1700000100");
  EXPECT_LT(download(root_bundle("1")), kFiles * kFileBytes / 10);
}

TEST_F(Chunks, OneEncryptedFileStillComesInRanges) {
  const Pki pki;
  bundle_flags = bundle_flags + Strings{"--encrypt-for", pki.issue("device", "root")};
  bundle_suffix = ".tally";
  write(device / "device.key", read(pki.key("device")));
  configure(concat({"decryption_key = '/device.key'\n", kServer}));
  seed();
  change_every(30);
  EXPECT_LT(download(root_bundle("1")), 20 * kFileBytes * 11 / 10 + kOverhead + 32768);
  EXPECT_THAT(requests, Each(testing::StartsWith("/release.tally 206")));
}

TEST_F(Chunks, ADamagedSeedCostsOnlyItsDamagedChunks) {
  seed();
  change(0, 1);
  std::string image = read(images / "seed.squashfs");
  for (size_t at = 100000; at < 2000000; at += 100000) image[at] ^= 1;
  write(images / "seed.squashfs", image);
  std::filesystem::create_directory(images / "unreadable");
  const uint64_t bytes = download(root_bundle("1"));
  EXPECT_GT(bytes, 19 * kFileBytes);
  EXPECT_LT(bytes, 20 * kFileBytes * 11 / 10 + kOverhead);
}

TEST_F(Chunks, ASeedThatChangesDuringTheDownloadIsNotUsed) {
  seed();
  change(0, 1);
  nginx.publish(root_bundle("1"));
  const RawServer relay([&](const RawServer::Exchange& exchange) {
    if (contains(exchange.header("Range"), ","))
      write(images / "seed.squashfs", read(images / "seed.squashfs").replace(1000000, 4, "oops"));
    exchange.send(ask(nginx.url(), exchange.request));
  });
  EXPECT_THAT(ok({"prepare", relay.url()}), HasSubstr("is prepared"));
  EXPECT_EQ(nginx.requests().size(), 4U);
}

TEST_F(Chunks, AFileThatIsSignedAgainDuringTheDownloadStillArrives) {
  configure("[server]\nretries = 1\nretry_pause = '0.01s'\n");
  bundle_suffix = ".tally";
  nginx.publish(root_bundle("1"));
  ok({"sign", workspace / "bundle-1.tally", "--key", key, "--expires", "1d"});
  std::atomic<int> exchanges = 0;
  const RawServer relay([&](const RawServer::Exchange& exchange) {
    if (++exchanges == 2) nginx.publish(workspace / "bundle-1.tally");
    exchange.send(ask(nginx.url(), exchange.request));
  });
  EXPECT_THAT(ok({"prepare", relay.url() + "/release.tally"}), HasSubstr("is prepared"));
}

TEST_F(Chunks, AServerWithOneRangeAtATimeGetsFewRequests) {
  seed();
  change_every(4);
  nginx.serve("max_ranges 1;");
  download(root_bundle("1"));
  EXPECT_LT(requests.size(), 100U);
  EXPECT_EQ(
      std::ranges::count_if(requests, [](const std::string& line) { return contains(line, "zst 200"); }), 1);
}

TEST_F(Chunks, AServerWithoutRangesGivesTheWholeFile) {
  nginx.serve("max_ranges 0;");
  for (const char* suffix : {"", ".tally"}) {
    bundle_suffix = suffix;
    seed();
    change_every(4, bundle_suffix.empty() ? 1 : 2);
    download(root_bundle(bundle_suffix.empty() ? "1" : "2"));
    EXPECT_LE(requests.size(), 4U);
    ok({"revert"});
  }
}

TEST_F(Chunks, AWrongChunkIsRefusedAndTheGoodOnesStay) {
  seed();
  change_every(3);
  const Path release = root_bundle("1");
  nginx.publish(release);
  const Path payload = nginx.root / names_in(nginx.root).front();
  write(payload, read(payload).replace(2800000, 20000, std::string(20000, 'x')));
  const std::string seed = read(images / "seed.squashfs");
  EXPECT_THAT(refused({"prepare", nginx.url()}), HasSubstr("does not match its digest, from byte 2"));
  write(images / "seed.squashfs", seed);
  EXPECT_LT(download(release), 30 * kFileBytes + kOverhead);
}

TEST_F(Chunks, WhatWasPutTogetherStaysWhenTheSeedIsGone) {
  seed();
  change_every(3);
  const Path release = root_bundle("1");
  nginx.publish(release);
  const Path payload = nginx.root / names_in(nginx.root).front();
  write(payload, read(payload).replace(2800000, 20000, std::string(20000, 'x')));
  refused({"prepare", nginx.url()});
  remove(images / "seed.squashfs");
  EXPECT_LT(download(release), kFiles * kFileBytes / 5);
  EXPECT_THAT(names_in(state / "update/payloads"), Each(Not(testing::EndsWith(".part"))));
}

// Each run ends at its first cut, and the file that it leaves loses a random tail, as in a power cut.
TEST_F(Chunks, AnUpdateThatIsCutAtRandomPointsResumes) {
  const Pki pki;
  write(device / "device.key", read(pki.key("root")));
  configure(concat({"decryption_key = '/device.key'\n", kServer}));
  root_lines = "verity = true\n";
  for (const unsigned round : {1, 2}) {
    bundle_suffix = round == 1 ? "" : ".tally";
    if (round == 2) bundle_flags = bundle_flags + Strings{"--encrypt-for", pki.certificate("root")};
    seed();
    change_every(3, round);
    nginx.publish(root_bundle(decimal(round)));
    std::mt19937 random(round);
    std::atomic<size_t> bytes = 0;
    const RawServer relay(
        [&, cuts = std::make_shared<std::mt19937>(round)](const RawServer::Exchange& exchange) {
          const std::string answer = ask(nginx.url(), exchange.request).substr(0, (*cuts)() % 200000);
          bytes += answer.size();
          exchange.send(answer);
        });
    size_t cuts = 0;
    for (; tallyupdate({"prepare", relay.url() + (round == 1 ? "" : "/release.tally")}).status != 0; ++cuts) {
      ASSERT_LT(cuts, 60U);
      for (const std::string& name :
           exists(state / "update/payloads") ? names_in(state / "update/payloads") : Strings()) {
        const Path part = state / "update/payloads" / name;
        if (name.ends_with(".part"))
          resize_file(part, file_size(part) - std::min<size_t>(file_size(part), random() % 9000));
      }
    }
    EXPECT_GE(cuts, 5U);
    EXPECT_LT(bytes, 200 * kFileBytes * 11 / 10 + (cuts + 1) * (kOverhead + 32768));
    EXPECT_THAT(ok({"status"}), HasSubstr("root (rootfs): prepared"));
    ok({"revert"});
  }
}

TEST_F(Chunks, APartitionTakesItsChunksFromTheRunningSlotAndCanBeRolledBackTo) {
  std::string image = noise(6000000);
  add_slots(image.size() + 1000, kServer);
  write(workspace / "a", image + std::string(1000, '\0'));
  image.insert(1000000, "a shift");
  EXPECT_LT(download(partition_bundle("1", image)), 600000U);
  const auto commit = [&](const char* slot) {
    write(workspace / "current", slot);
    EXPECT_THAT(ok({"apply"}), HasSubstr("is committed"));
  };
  ok({"start", "--reboot=none"});
  commit("1\n");
  ok({"install", partition_bundle("2", noise(1000, 2)), "--reboot=none"});
  commit("0\n");
  ok({"rollback", "--reboot=none"});
  EXPECT_TRUE(read(workspace / "b").starts_with(image));
}

TEST_F(Chunks, APartitionThatBypassesTheStoreResumesFromItsSlot) {
  const std::string image = noise(6000000);
  add_slots(image.size(), concat({"keep_images = false\n", kServer}));
  const Path release = partition_bundle("1", image);
  nginx.publish(release);
  const RawServer relay([&](const RawServer::Exchange& exchange) {
    exchange.send(ask(nginx.url(), exchange.request).substr(0, 5000000));
  });
  refused({"prepare", relay.url()});
  EXPECT_LT(download(release), 1600000U);
  ok({"start", "--reboot=none"});
  EXPECT_TRUE(read(workspace / "b") == image);
}

TEST_F(Chunks, OneFileIsOneArtifactForHawkbit) {
  DdiServer server;
  write(device / "token", DdiServer::kTargetToken);
  configure(concat({kServer, "kind = 'hawkbit'\nid = 'device'\ntarget_token_file = '/token'\nurl = '",
                    server.url(), "'\n"}));
  bundle_suffix = ".tally";
  write(workspace / "set/1.tally", read(firmware_bundle("1", "one")));
  server.assign({workspace / "set"});
  ok({"poll"});
  EXPECT_EQ(firmware(), "one");
  EXPECT_THAT(server.feedback(), Contains("deploymentBase 1 closed success: release 1 is committed"));

  seed();
  change_every(30);
  write(workspace / "next/2.tally", read(root_bundle("2")));
  server.assign({workspace / "next", "forced", "skip"});
  EXPECT_THAT(ok({"poll"}), HasSubstr("release 2 is prepared"));

  write(workspace / "set/2.tally", "");
  server.assign({workspace / "set"});
  EXPECT_THAT(refused({"poll"}), HasSubstr("has 2 bundles"));
}

}  // namespace
}  // namespace tally::test
