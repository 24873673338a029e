// How long the Debian guest is away.
#include "shared/text.hpp"
#include "test/bench/table.hpp"
#include "test/harness/releases.hpp"

namespace tally::test {
namespace {

// From power-on until the old entry is up. The new one has a unit that runs `command`.
double seconds_to_old_entry(const std::string& command, const std::function<void(Guest&)>& in_new_entry) {
  Guest guest;
  guest.put("/etc/tallyboot/health.toml", "units = ['app.service']\non_failure = 'mark-bad'\n");
  guest.add_unit("app.service", "[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=" + command + "\n");
  guest.add_entry("2-new+1", "systemd.wants=app.service");
  return seconds_for([&] {
    guest.start();
    in_new_entry(guest);
    guest.await_boot_of("1-old");
    guest.await_multi_user();
  });
}

// The guest's time from the kernel's start to that unit, in a boot of a blessed entry.
double seconds_to_multi_user(const std::function<void(Guest&)>& set_up) {
  Guest guest;
  guest.hardware.may_use_kvm = false;
  guest.hardware.arguments = {"-icount", "shift=2,sleep=off"};
  set_up(guest);
  guest.start();
  guest.await_boot_of("1-old");
  guest.await_multi_user();
  return std::stod(guest.must("systemctl show -P ActiveEnterTimestampMonotonic multi-user.target")) / 1e6;
}

}  // namespace

void bench_units() {
  // The generator adds every unit of ours, and systemd takes an empty file for a mask.
  const auto mask = [](Guest& guest) { guest.put("/etc/systemd/system-generators/tallyboot-generator", ""); };
  const auto times = medians(
      3, {[] { return seconds_to_multi_user([](Guest&) {}); }, [&] { return seconds_to_multi_user(mask); }});
  print({"A blessed boot", "s", times[0], "without our units", times[1], 1.01});
}

void bench_downtime() {
  constexpr size_t kRuns = 3;
  Guest guest;
  Releases releases(guest);
  for (size_t version = 0; version <= 2 * kRuns; ++version)
    releases.add(decimal(version), releases.root(decimal(version), version == 0 ? "" : decimal(version - 1)));
  releases.start_guest();
  size_t version = 0;
  const auto switch_by = [&](const char* flag) { return releases.time_switch(decimal(version++), flag); };
  switch_by("--reboot=soft");
  const auto times = medians(
      kRuns, {[&] { return switch_by("--reboot=soft"); }, [&] { return switch_by("--reboot=full"); }});
  print({"Downtime of a root update, by soft reboot", "s", times[0], "a full reboot", times[1], 0.5});
}

void bench_fallback() {
  const auto reboot = [](Guest& guest) {
    guest.await_boot_of("2-new");
    guest.await_multi_user();
    guest.leave("systemctl reboot");
  };
  const auto times = medians(3, {[] { return seconds_to_old_entry("false", [](Guest&) {}); },
                                 [&] { return seconds_to_old_entry("true", reboot); }});
  print({"A required unit fails under `mark-bad`, until the old version is up", "s", times[0],
         "two plain boots", times[1], 1.2});
}

}  // namespace tally::test
