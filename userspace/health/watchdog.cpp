#include "userspace/health/watchdog.hpp"

#include <fcntl.h>
#if defined(__x86_64__)
#include <sys/io.h>
#endif

#include <csignal>
#include <functional>

#include "userspace/platform/files.hpp"
#include "userspace/platform/journal.hpp"
#include "userspace/platform/process.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

// Each driver's name starts its device's identity: "i6300ESB timer". Some kernels show no identities.
std::optional<Path> device_of(const std::string& driver) {
  constexpr size_t kMaxIdentityBytes = 64;
  for (const Path& device : list_directory("/sys/class/watchdog")) {
    const auto identity = read_file(device / "identity", kMaxIdentityBytes);
    if (!identity || lower_case(*identity).starts_with(lower_case(driver))) return "/dev" / device.filename();
  }
  return std::nullopt;
}

std::optional<Path> load_driver(const std::string& driver) {
  // The TCO timer's device is created by its bridge's driver.
  if (driver == "iTCO_wdt") run_command({"modprobe", "lpc_ich"}, 20s);
  run_command({"modprobe", driver}, 20s);
  return device_of(driver);
}

void feed_until_stopped(const ArmedWatchdog& watchdog, ServiceManager& systemd,
                        const std::function<void()>& feed) {
  sigset_t stop{};
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  sigprocmask(SIG_BLOCK, &stop, nullptr);
  const timespec pause{std::max<time_t>(1, watchdog.seconds / 8), 0};
  feed();
  while (sigtimedwait(&stop, nullptr, &pause) != SIGTERM) {
    try {
      systemd.userspace_start();
      feed();
    } catch (const Error& error) {
      log(Priority::Warning, concat({"not feeding the watchdog: ", error.what()}));
    }
  }
}

// PID 1 or a watchdog daemon may hold the device and feed it. Either may let go, as PID 1 does when it
// re-executes.
void feed_device(const Path& path, const ArmedWatchdog& watchdog, ServiceManager& systemd) {
  std::optional<Descriptor> device;
  feed_until_stopped(watchdog, systemd, [&] {
    if (!device) {
      auto opened = Descriptor::open(path, O_WRONLY);
      if (!opened && opened.cause() == errno_failure(EBUSY).cause) return;
      device = require(std::move(opened), "cannot open " + path.string());
      log(Priority::Info, "feeding " + path.string());
    }
    require(device->write("."), "cannot feed " + path.string());
  });
  // The magic character lets the driver stop the timer, where it can.
  if (device) require(device->write("V"), "cannot stop " + path.string());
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
  feed_until_stopped(watchdog, systemd, [port] { ::outw(1, port); });
  ::outw(kHalt, port + kControl);
}
#endif

}  // namespace

void adopt_watchdog(const ArmedWatchdog& watchdog, ServiceManager& systemd) {
  const auto device = load_driver(watchdog.driver);
#if defined(__x86_64__)
  if (!device && watchdog.tco_port) return feed_tco_port(*watchdog.tco_port, watchdog, systemd);
#endif
  if (!device) throw Error("nothing can feed the watchdog; use a kernel with " + watchdog.driver);

  feed_device(*device, watchdog, systemd);
}

}  // namespace tally
