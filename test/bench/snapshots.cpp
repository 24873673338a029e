// What snapshots add to a run of apt, and a restore to a boot, by the host's clock.
#include "shared/text.hpp"
#include "test/bench/table.hpp"
#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

constexpr size_t kManyFiles = 50'000;

// Returns how long a boot takes, from the firmware's start until multi-user.target.
double time_reboot(Guest& guest) {
  guest.leave("systemctl reboot");
  guest.console().await("BdsDxe: starting");
  const double seconds = seconds_for([&] {
    guest.await_boot_of("btrfs");
    guest.await_multi_user();
  });
  guest.must(await_unit("tallyboot-snapshot.service"));
  return seconds;
}

// Each of our runs takes a new snapshot, as the first run after a boot does.
std::vector<double> time_hooks(Guest& guest) {
  const auto time = [&](const std::string& preparation, const std::string& command) {
    guest.must(preparation + " && btrfs subvolume sync / && sync");
    return seconds_for([&] { guest.must(command); });
  };
  return medians(
      5, {[&] {
            return time("tallyctl snapshot disable && tallyctl snapshot enable",
                        "tallyctl before-dpkg && tallyctl after-dpkg");
          },
          [&] {
            return time(
                "tallyctl snapshot disable",
                "snapper --no-dbus create -t post --pre-number $(snapper --no-dbus create -t pre -p)");
          }});
}

}  // namespace

void bench_snapshots() {
  Guest guest(guest_file("btrfs"));
  guest.start();
  guest.console().await("BdsDxe: starting");
  guest.await_boot_of("btrfs");
  guest.await_startup();
  guest.must(
      "dpkg -i /root/snapper/*.deb && rm /etc/apt/apt.conf.d/80snapper && snapper --no-dbus create-config /");
  const auto few = time_hooks(guest);
  print({"apt's two hooks, with a new snapshot", "s", few[0], "snapper's pair and a second", few[1] + 1, 1});

  guest.must("tallyctl snapshot enable");
  const auto boot_after_upgrade = [&](const std::string& more) {
    guest.must("apt-get -y --allow-downgrades --reinstall install /root/app_3.deb && " + more);
    return time_reboot(guest);
  };
  const std::string restore_last =
      "tallyctl snapshot retry; tallyctl snapshot restore $(tallyctl snapshot list | tail -n 1 | cut -c -4)";
  const auto boots = medians(
      3, {[&] { return boot_after_upgrade("true"); }, [&] { return boot_after_upgrade(restore_last); }});
  print({"What a restore adds to a boot", "s", boots[1] - boots[0], "a plain boot", boots[0], 1});

  guest.must(concat({"mkdir /usr/many && cd /usr/many && seq ", decimal(kManyFiles), " | xargs touch"}));
  print({"The hooks, with 50,000 more files", "s", time_hooks(guest)[0], "snapper's pair and a second",
         few[1] + 1, 1});
}

}  // namespace tally::test
