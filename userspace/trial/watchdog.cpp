#include "userspace/trial/watchdog.hpp"

#include <fcntl.h>
#include <linux/watchdog.h>
#include <sys/ioctl.h>
#if defined(__x86_64__)
#include <sys/io.h>
#endif

#include <csignal>
#include <functional>

#include "shared/watchdog/drivers.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/linux/ipmi.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/linux/process.hpp"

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
  if (watchdog.driver != "i6300esb" || watchdog.span == WatchdogSpan::Trial)
    require(device.write("V"), "cannot stop", path);
}

// What the feeder asks before each feeding.
struct Pulse {
  ServiceManager& systemd;
  // It is null where the feeding has no end.
  std::function<bool()> is_over;
};

// `feed` returns the timeout that it has restarted.
FeedingEnd feed_until_stopped(const Pulse& pulse, const std::function<std::chrono::seconds()>& feed) {
  sigset_t stop{};
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  sigprocmask(SIG_BLOCK, &stop, nullptr);
  std::chrono::nanoseconds timeout = feed();
  for (bool is_first = true;; is_first = false) {
    try {
      if (pulse.is_over && pulse.is_over()) return FeedingEnd::TrialIsOver;
      if (!is_first) pulse.systemd.userspace_start();
      if (!is_first) timeout = feed();
    } catch (const Error& error) {
      log(Priority::Warning, format_text("not feeding the watchdog: {}", error.what()));
    }
    const std::chrono::nanoseconds time =
        pulse.is_over ? std::min<std::chrono::nanoseconds>(timeout / 8, 1s) : timeout / 8;
    const timespec pause{time / 1s, (time % 1s).count()};
    if (sigtimedwait(&stop, nullptr, &pause) == SIGTERM) return FeedingEnd::Signal;
  }
}

// PID 1 or a watchdog daemon may hold the device and feed it. Either may let go, as PID 1 does when it
// re-executes.
FeedingEnd feed_device(const Path& path, const ArmedWatchdog& watchdog, Pulse pulse) {
  if (file_holds("/sys/class/watchdog" / path.filename() / "nowayout", "1\n")) pulse.is_over = nullptr;
  std::optional<Descriptor> device;
  // Whoever holds the device may have set a timeout as short as this.
  std::chrono::seconds timeout = 10s;
  const FeedingEnd end = feed_until_stopped(pulse, [&] {
    if (!device) {
      auto opened = Descriptor::open(path, O_WRONLY);
      if (!opened && opened.failure().kind == Failure::Kind::Busy) return timeout;
      device = require(std::move(opened), "cannot open", path);
      // A driver that missed the loader's options has set its own. The whole timeout is also what bridges a
      // soft reboot, in which nothing feeds the device.
      timeout = set_timeout(*device, watchdog.seconds).value_or(timeout);
      log(Priority::Info, format_text("feeding {}, whose timeout is {} s", path.native(), timeout.count()));
    }
    // This still restarts an i6300ESB that an earlier holder has tried to stop.
    set_timeout(*device, watchdog.seconds);
    require(device->write("."), "cannot feed", path);
    return timeout;
  });
  if (device) release(*device, path, watchdog);
  return end;
}

FeedingEnd feed_ipmi_directly(const ArmedWatchdog& watchdog, const Pulse& pulse) {
  run_command({"modprobe", "ipmi_devintf"}, 20s);
  IpmiTimer timer;
  timer.start(watchdog.seconds);
  log(Priority::Info, "feeding the IPMI watchdog directly, since its driver has no device");
  const FeedingEnd end = feed_until_stopped(pulse, [&] {
    timer.feed();
    return std::chrono::seconds(watchdog.seconds);
  });
  timer.stop();
  return end;
}

#if defined(__x86_64__)
FeedingEnd feed_tco_port(uint16_t port, const ArmedWatchdog& watchdog, const Pulse& pulse) {
  constexpr uint16_t kRegisterBytes = 0x20;
  constexpr uint16_t kControl = 0x08;
  constexpr uint16_t kHalt = 1 << 11;
  if (::ioperm(port, kRegisterBytes, 1) != 0) {
    throw Error("cannot reach the TCO timer: " + errno_failure().cause + "; use a kernel with iTCO_wdt");
  }
  log(Priority::Info, "feeding the TCO timer, for which this kernel has no driver");
  const FeedingEnd end = feed_until_stopped(pulse, [&] {
    ::outw(1, port);
    return std::chrono::seconds(watchdog.seconds);
  });
  ::outw(kHalt, port + kControl);
  return end;
}
#endif

}  // namespace

FeedingEnd feed_watchdog(const ArmedWatchdog& watchdog, ServiceManager& systemd,
                         const std::function<bool()>& is_trial_over) {
  const Pulse pulse{systemd, watchdog.span == WatchdogSpan::Trial ? is_trial_over : nullptr};
  const auto device = load_driver(watchdog);
#if defined(__x86_64__)
  if (!device && watchdog.tco_port) return feed_tco_port(*watchdog.tco_port, watchdog, pulse);
#endif
  if (!device && watchdog.device == "ipmi") return feed_ipmi_directly(watchdog, pulse);
  if (!device) throw Error("nothing can feed the watchdog; use a kernel with " + watchdog.driver);

  return feed_device(*device, watchdog, pulse);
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
