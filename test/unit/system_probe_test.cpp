#include "userspace/linux/system_probe.hpp"

#include <arpa/inet.h>
#include <gmock/gmock.h>

#include "test/harness/workspace.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/linux/mount_table.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;

TEST(Probing, TheKernelsOwnListHasAListenerAndNoConnection) {
  const Descriptor server(::socket(AF_INET, SOCK_STREAM, 0));
  const Descriptor client(::socket(AF_INET, SOCK_STREAM, 0));
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  ASSERT_EQ(::bind(server.get(), generic, size) + ::listen(server.get(), 1), 0);
  ASSERT_EQ(::getsockname(server.get(), generic, &size), 0);
  ASSERT_EQ(::connect(client.get(), generic, size), 0);
  std::vector<Listener> found = LinuxProbe().listeners();
  std::erase_if(found, [&](const Listener& it) {
    return it.protocol != Protocol::Tcp || it.port != ntohs(address.sin_port);
  });
  ASSERT_EQ(found.size(), 1U);
  EXPECT_EQ(found[0].reach, Reach::Loopback);
  EXPECT_TRUE(found[0].is_ephemeral);
}

TEST(Probing, SocketsGetTheirReachAndTheirService) {
  const Workspace root;
  const auto row = [](const char* local, const char* state, int inode) {
    return format_text(
        "   0: {} 00000000:0000 {} 00000000:00000000 00:00000000 00000000     0        0 {} 1\n", local,
        state, inode);
  };
  const std::string header =
      "  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode\n";
  write(root / "proc/sys/net/ipv4/ip_local_port_range", "32768\t60999\n");
  write(root / "proc/net/tcp", header + row("0F02000A:0050", "0A", 7) + row("0F02000A:0050", "01", 8));
  write(root / "proc/net/tcp6", header + row("00000000000000000000000000000000:0016", "0A", 9) +
                                    row("00000000000000000000000001000000:0019", "0A", 10) +
                                    row("0000000000000000FFFF00000100007F:1F90", "0A", 11));
  write(root / "proc/net/udp", header + row("00000000:9000", "01", 12) + row("3500007F:0035", "07", 13));
  write(root / "proc/5/cgroup", "0::/system.slice/system-db.slice/db@main.service/worker\n");
  write(root / "proc/5/status", "Name:\tdb\nFDSize:\t128\n");
  create_directories(root / "proc/5/fd");
  create_symlink("/usr/bin/db", root / "proc/5/exe");
  for (int number = 0; number < 100; ++number)
    create_symlink(format_text("socket:[{}]", number == 90 ? 7 : 100 + number),
                   root / "proc/5/fd" / decimal(number));
  Strings found;
  for (const Listener& it : LinuxProbe(root.path()).listeners())
    found.push_back(format_text("{} {} {}", it.port,
                                std::array{"loopback", "one", "all"}.at(size_t(it.reach)), it.service));
  EXPECT_THAT(found, ElementsAre("80 one db@main.service", "22 all ", "25 loopback ", "8080 loopback ",
                                 "53 loopback "));
}

TEST(Probing, OnlyUsableDefaultRoutesCount) {
  const Workspace root;
  write(root / "proc/net/route",
        "Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT\n"
        "eth0\t00000000\t0202000A\t0003\t0\t0\t0\t00000000\t0\t0\t0\n"
        "tun0\t00000000\t0102000A\t0003\t0\t0\t0\t00000080\t0\t0\t0\n");
  const auto row = [](const char* rest) {
    return format_text("{0} 00 {0} 00 {0} ffffffff 00000001 00000000 {1}\n", std::string(32, '0'), rest);
  };
  write(root / "proc/net/ipv6_route", row("00200200       lo") + row("00450003     eth1"));
  Strings found;
  for (const DefaultRoute& route : LinuxProbe(root.path()).default_routes())
    found.push_back((route.family == Family::Ipv4 ? "4 " : "6 ") + route.link);
  EXPECT_THAT(found, ElementsAre("4 eth0", "6 eth1"));
}

TEST(Probing, FstabIsReadAsPeopleWriteIt) {
  const Workspace root;
  write(root / "etc/fstab",
        "# / was on sda\nUUID=1 / ext4 errors=remount-ro 0 1\r\nnonsense\n/swap none swap sw 0 0\n"
        "  LABEL=x\t/mnt/my\\040disk/\text4\tro,nofail\nnas:/ /nas nfs4 defaults");
  Strings found;
  for (const MountLine& line : read_fstab(root.path()))
    found.push_back(
        format_text("{} {:d}{:d}{:d}", line.unit(), line.is_read_only, line.is_optional, line.is_remote));
  EXPECT_THAT(found, ElementsAre("-.mount 000", "mnt-my\\x20disk.mount 110", "nas.mount 001"));
}

}  // namespace
}  // namespace tally::test
