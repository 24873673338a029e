// A guest whose only network is one port, which leads to the DDI test server.
#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/harness/ddi_server.hpp"
#include "test/harness/releases.hpp"

namespace tally::test {
namespace {

void connect(Guest& guest, const DdiServer& server) {
  guest.hardware.arguments = {
      "-device", "virtio-net-pci,netdev=link,romfile=", "-netdev",
      "user,id=link,restrict=on,guestfwd=tcp:10.0.2.100:80-cmd:socat - TCP:127.0.0.1:" +
          std::to_string(server.port())};
  guest.put("/etc/systemd/network/99-default.link", "[Match]\nOriginalName=*\n");
  guest.add_unit(
      "link.service",
      "[Unit]\nBefore=network-online.target\n[Service]\nType=oneshot\nRemainAfterExit=yes\n"
      "ExecStart=sh -c 'modprobe virtio_net; ip address add 10.0.2.15/24 dev eth0; ip link set eth0 up'\n");
  guest.add_unit("network-online.target.d/link.conf", "[Unit]\nWants=link.service\n");
  // The guest masks this target.
  guest.add_unit("timers.target", "[Unit]\nDefaultDependencies=no\n");
  guest.add_unit("tallyboot-poll.timer.d/soon.conf",
                 "[Timer]\nOnActiveSec=1s\nOnUnitInactiveSec=3s\nRandomizedDelaySec=0\n");
  guest.put("/etc/token", DdiServer::kTargetToken);
}

TEST(Fleet, ANewerDeploymentCancelsTheFirstAndItsFailureIsReportedAfterTheFallback) {
  Guest guest;
  DdiServer server;
  const Releases releases(guest,
                          "[server]\nkind = 'hawkbit'\nurl = 'http://10.0.2.100/DEFAULT'\nid = 'device'\n"
                          "target_token_file = '/etc/token'\n");
  connect(guest, server);
  server.assign({releases.add("1", Releases::kernel("1"))});
  server.before_payload(
      [&, next = releases.add("2", Releases::kernel("2", "sick"))] { server.assign({next}); });

  guest.start();
  guest.await_boot_of("2");
  EXPECT_THAT(server.feedback().back(), testing::StartsWith("deploymentBase 2 proceeding"));
  guest.await_boot_of("1-old");
  const Strings feedback = server.feedback("deploymentBase 2 closed");
  EXPECT_THAT(feedback, testing::Contains(testing::StartsWith("cancelAction 1 closed success")));
  EXPECT_THAT(
      feedback.back(),
      testing::MatchesRegex("deploymentBase 2 closed failure: release 2 failed.*probe.service failed.*"));
  EXPECT_EQ(guest.boots(), 3U);
  EXPECT_EQ(guest.shell("journalctl | grep -c secret").output, "0\n");
}

}  // namespace
}  // namespace tally::test
