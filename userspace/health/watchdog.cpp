#include "userspace/health/watchdog.hpp"

#include <fcntl.h>
#include <linux/watchdog.h>
#include <sys/ioctl.h>
#if defined(__x86_64__)
#include <sys/io.h>
#endif

#include <csignal>
#include <functional>

#include "shared/watchdog/drivers.hpp"
#include "userspace/platform/files.hpp"
#include "userspace/platform/ipmi.hpp"
#include "userspace/platform/journal.hpp"
#include "userspace/platform/process.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

std::optional<Path> device_of(const ArmedWatchdog& watchdog) {
  constexpr size_t kMaxIdentityBytes = 64;
  // A later loader may have armed a device that this table lacks.
  const WatchdogDriver* driver = watchdog_driver_of(watchdog);
  const std::string wanted = lower_case(driver != nullptr ? driver->identity : watchdog.driver);
  if (wanted.empty()) {
    // The first driver of the class takes /dev/watchdog too, and has the number zero only if it got that.
    const bool is_there = exists(Path("/sys/module") / watchdog.driver) && exists(Path("/dev/watchdog")) &&
                          !exists(Path("/sys/class/watchdog/watchdog0"));
    return is_there ? std::optional<Path>("/dev/watchdog") : std::nullopt;
  }
  for (const Path& device : list_directory("/sys/class/watchdog")) {
    // Some kernels show no identities.
    const auto identity = read_file(device / "identity", kMaxIdentityBytes);
    if (!identity || lower_case(*identity).starts_with(wanted)) return "/dev" / device.filename();
  }
  return std::nullopt;
}

std::optional<Path> load_driver(const ArmedWatchdog& watchdog) {
  const WatchdogDriver* driver = watchdog_driver_of(watchdog);
  std::vector<std::string> command =
      driver != nullptr ? driver->parameters(watchdog.seconds) : std::vector<std::string>();
  command.insert(command.begin(), {"modprobe", watchdog.driver});
  run_command(command, 20s);
  if (driver != nullptr && !driver->parent.empty())
    run_command({"modprobe", std::string(driver->parent)}, 20s);
  return device_of(watchdog);
}

// Asks for a timeout, and returns the one that the driver has then.
std::optional<std::chrono::seconds> set_timeout(const Descriptor& device, uint32_t wanted) {
  int seconds = static_cast<int>(wanted);
  const bool is_known = ::ioctl(device.get(), WDIOC_SETTIMEOUT, &seconds) == 0 ||
                        ::ioctl(device.get(), WDIOC_GETTIMEOUT, &seconds) == 0;
  return is_known && seconds > 0 ? std::optional(std::chrono::seconds(seconds)) : std::nullopt;
}

// The magic character lets the driver stop the timer. A locked i6300ESB cannot stop, and after the attempt
// the kernel drops every later write to it.
void release(const Descriptor& device, const Path& path, const ArmedWatchdog& watchdog) {
  if (watchdog.driver != "i6300esb") require(device.write("V"), "cannot stop " + path.string());
}

// `feed` returns the timeout that it has restarted.
void feed_until_stopped(ServiceManager& systemd, const std::function<std::chrono::seconds()>& feed) {
  sigset_t stop{};
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  sigprocmask(SIG_BLOCK, &stop, nullptr);
  std::chrono::nanoseconds timeout = feed();
  while (true) {
    const std::chrono::nanoseconds eighth = timeout / 8;
    const timespec pause{eighth / 1s, (eighth % 1s).count()};
    if (sigtimedwait(&stop, nullptr, &pause) == SIGTERM) return;
    try {
      systemd.userspace_start();
      timeout = feed();
    } catch (const Error& error) {
      log(Priority::Warning, format_text("not feeding the watchdog: {}", error.what()));
    }
  }
}

// PID 1 or a watchdog daemon may hold the device and feed it. Either may let go, as PID 1 does when it
// re-executes.
void feed_device(const Path& path, const ArmedWatchdog& watchdog, ServiceManager& systemd) {
  std::optional<Descriptor> device;
  // Whoever holds the device may have set a timeout as short as this.
  std::chrono::seconds timeout = 10s;
  feed_until_stopped(systemd, [&] {
    if (!device) {
      auto opened = Descriptor::open(path, O_WRONLY);
      if (!opened && opened.cause() == errno_failure(EBUSY).cause) return timeout;
      device = require(std::move(opened), "cannot open " + path.string());
      // A driver that missed the loader's options has set its own. The whole timeout is also what bridges a
      // soft reboot, in which nothing feeds the device.
      timeout = set_timeout(*device, watchdog.seconds).value_or(timeout);
      log(Priority::Info, format_text("feeding {}, whose timeout is {} s", path.native(), timeout.count()));
    }
    // This still restarts an i6300ESB that an earlier holder has tried to stop.
    set_timeout(*device, watchdog.seconds);
    require(device->write("."), "cannot feed " + path.string());
    return timeout;
  });
  if (device) release(*device, path, watchdog);
}

void feed_ipmi_directly(const ArmedWatchdog& watchdog, ServiceManager& systemd) {
  run_command({"modprobe", "ipmi_devintf"}, 20s);
  IpmiTimer timer;
  timer.start(watchdog.seconds);
  log(Priority::Info, "feeding the IPMI watchdog directly, since its driver has no device");
  feed_until_stopped(systemd, [&] {
    timer.feed();
    return std::chrono::seconds(watchdog.seconds);
  });
  timer.stop();
}

#if defined(__x86_64__)
void feed_tco_port(uint16_t port, const ArmedWatchdog& watchdog, ServiceManager& systemd) {
  constexpr uint16_t kRegisterBytes = 0x20;
  constexpr uint16_t kControl = 0x08;
  constexpr uint16_t kHalt = 1 << 11;
  if (::ioperm(port, kRegisterBytes, 1) != 0) {
    throw Error("cannot reach the TCO timer: " + errno_failure().cause + "; use a kernel with iTCO_wdt");
  }
  log(Priority::Info, "feeding the TCO timer, for which this kernel has no driver");
  feed_until_stopped(systemd, [&] {
    ::outw(1, port);
    return std::chrono::seconds(watchdog.seconds);
  });
  ::outw(kHalt, port + kControl);
}
#endif

}  // namespace

void feed_watchdog(const ArmedWatchdog& watchdog, ServiceManager& systemd) {
  const auto device = load_driver(watchdog);
#if defined(__x86_64__)
  if (!device && watchdog.tco_port) return feed_tco_port(*watchdog.tco_port, watchdog, systemd);
#endif
  if (!device && watchdog.device == "ipmi") return feed_ipmi_directly(watchdog, systemd);
  if (!device) throw Error("nothing can feed the watchdog; use a kernel with " + watchdog.driver);

  feed_device(*device, watchdog, systemd);
}

void extend_watchdog_timeout(const ArmedWatchdog& watchdog) {
  // This is the longest timeout of the i6300ESB, which is the one timer that we lock.
  constexpr uint32_t kLongestSeconds = 2046;
  const auto path = device_of(watchdog);
  const auto device = Descriptor::open(path.value_or(""), O_WRONLY);
  if (!device) return;
  set_timeout(*device, kLongestSeconds);
  release(*device, *path, watchdog);
}

}  // namespace tally
