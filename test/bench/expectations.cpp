// What recording the expectations costs on a busy server. The real systemd runs as PID 1 of namespaces of its
// own, with no unit but ours, a copy of /etc, and only a loopback link.
#include <arpa/inet.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "test/bench/table.hpp"
#include "test/harness/workspace.hpp"
#include "userspace/base/format.hpp"
#include "userspace/linux/systemd_bus.hpp"
#include "userspace/trial/expectations/expectations.hpp"

namespace tally::test {
namespace {

constexpr int kServices = 200;
constexpr int kSocketsOfEach = 51;
constexpr uint16_t kFirstPort = 10'000;

constexpr const char* kRunSystemd = R"sh(set -eu
cd "$0"
cp -a /etc etc
group=$(findmnt -n -t cgroup2 -o TARGET | head -n 1)/tallyboot-bench-$$
mkdir "$group"
trap 'find "$group" -depth -type d -delete' EXIT
sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$group" \
  timeout -s KILL 10m unshare --map-root-user --pid --mount --net --cgroup --uts --ipc --kill-child --mount-proc sh -ec '
    mount --bind etc /etc; mount -t tmpfs none /run; mount -t sysfs none /sys; mount -t cgroup2 none /sys/fs/cgroup
    exec env -i container=bench SYSTEMD_UNIT_PATH="$PWD/units" SYSTEMD_GENERATOR_PATH=/nonexistent \
      SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/nonexistent /lib/systemd/systemd --log-target=null --show-status=no'
cat milliseconds)sh";

void serve(uint16_t port) {
  sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  const int server = ::socket(AF_INET, SOCK_STREAM, 0);
  bool works = ::bind(server, generic, sizeof address) == 0 && ::listen(server, 1) == 0;
  for (int count = 1; count < kSocketsOfEach; count += 2) {
    works = works && ::connect(::socket(AF_INET, SOCK_STREAM, 0), generic, sizeof address) == 0 &&
            ::accept(server, nullptr, nullptr) >= 0;
  }
  if (!works) throw std::runtime_error("cannot open the sockets");
  sd_notify(0, "READY=1");
  ::pause();
}

void measure(const Path& directory) {
  const Trial record = [&] {
    return 1000 * seconds_for([&] {
             SystemdBus systemd;
             LinuxProbe probe;
             MonotonicClock clock;
             Expectations({systemd, probe, clock, "/"}, directory / "state", [] {
               return "1";
             }).begin_run(false);
           });
  };
  const double milliseconds = medians(51, {record})[0];
  const auto found = ExpectationRecord::parse(read(directory / "state/expected.json")).expectations;
  for (const char* kind : {"service", "port"}) {
    if (std::ranges::count(found, kind, &Expectation::kind) != kServices)
      throw std::runtime_error("the record is wrong");
  }
  write(directory / "milliseconds", format_text("{}", milliseconds));
}

}  // namespace

bool play_part_of_server(const Strings& words) {
  if (words.size() == 2 && words[0] == "--serve") serve(static_cast<uint16_t>(std::stoi(words[1])));
  if (words.size() == 2 && words[0] == "--measure") measure(words[1]);
  return !words.empty() && words[0].starts_with("--");
}

void bench_expectations() {
  const Workspace here;
  const std::string program = std::filesystem::read_symlink("/proc/self/exe");
  const auto add_unit = [&](const std::string& name, const std::string& text) {
    write(here / "units" / name, "[Unit]\nDefaultDependencies=no\n" + text);
  };
  std::string names;
  for (int number = 0; number < kServices; ++number) {
    names += format_text(" s{}.service", number);
    add_unit(format_text("s{}.service", number),
             format_text("[Service]\nType=notify\nStandardOutput=null\nExecStart={} --serve {}\n", program,
                         kFirstPort + number));
  }
  add_unit("default.target", format_text("Wants=tallyboot-measure.service{0}\nAfter={0}\n", names));
  add_unit("tallyboot-measure.service",
           format_text("After=default.target\nSuccessAction=exit-force\nFailureAction=exit-force\n"
                       "[Service]\nType=oneshot\nStandardOutput=null\nExecStart={} --measure {}\n",
                       program, here.path().native()));
  print({"Recording the expectations, with 200 services and 10,000 sockets", "ms",
         std::stod(must_run({"sh", "-c", kRunSystemd, here.path()})), "the limit", 50, 1});
}

}  // namespace tally::test
