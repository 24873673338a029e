// Reading entries: the loader beside systemd-boot, and tallyctl beside bootctl.

#include "shared/gpt.hpp"
#include "shared/text.hpp"
#include "shared/timeout.hpp"
#include "test/bench/table.hpp"
#include "test/harness/bench.hpp"
#include "userspace/base/format.hpp"

namespace tally::test {
namespace {

constexpr uint64_t kSmallInitrd = 4096;
constexpr std::string_view kMachine = "5f1d7c3a9b2e4d6f8a0c1e3b5d7f9a2c";

Path stopwatch_file() {
  return project_path("build/test/stopwatch.efi");
}

// Entries as kernel-install writes them. Each has its own kernel, but only the newest has a real one.
void lay_out(const Path& esp, size_t entries, uint64_t initrd_bytes) {
  for (size_t i = 1; i <= entries; ++i) {
    const std::string version = format_text("6.12.{}-amd64", i);
    write(esp / format_text("loader/entries/{}-{}.conf", kMachine, version),
          format_text(
              "title      Debian GNU/Linux 13 (trixie)\nversion    {1}\nmachine-id {0}\nsort-key   debian\n"
              "options    root=UUID=3b5d7f9a-2c5f-4d7c-8a9b-2e4d6f8a0c1e ro quiet\n"
              "linux      /{0}/{1}/linux\ninitrd     /{0}/{1}/initrd\n",
              kMachine, version));
    write(esp / kMachine / version / "linux", i == entries ? read(stopwatch_file()) : "");
    write(esp / kMachine / version / "initrd", std::string(i == entries ? initrd_bytes : 0, 'i'));
  }
}

// With clusters of 4 KiB, as an installer would make an ESP of this size.
class TimedDisk {
 public:
  TimedDisk(const Path& files, const Path& loader) {
    disk_.create({kEspType});
    const std::string offset = decimal(disk_.offset_of(0));
    must_run({"mkfs.vfat", "-F", "32", "--offset", decimal(disk_.offset_of(0) / kSectorBytes), disk_.image(),
              decimal(kBytes / 1024)});
    disk_.partition(0).copy("/EFI/BOOT/BOOTX64.EFI", stopwatch_file());
    disk_.partition(0).copy("/loader.efi", loader);
    for (const std::string& name : names_in(files))
      must_run({"mcopy", "-s", "-i", disk_.image().string() + "@@" + offset, files / name, "::/"});
  }

  // Under -icount, a tick is a nanosecond of the guest's time.
  double boot_milliseconds(uint64_t initrd_bytes) const {
    Hardware hardware;
    hardware.memory_mebibytes = 512;
    hardware.may_use_kvm = false;
    hardware.arguments = {"-icount", "shift=3,sleep=off"};
    hardware.add_disk(disk_.image());
    Qemu machine(hardware, workspace_.path());
    machine.console().await("stopwatch: ");
    const double ticks = std::stod(machine.console().await(" "));
    if (std::stoull(machine.console().await("\n")) != initrd_bytes)
      throw std::runtime_error("the initrd did not arrive");
    machine.await_power_off();
    return ticks / 1e6;
  }

 private:
  static constexpr uint64_t kBytes = 512 * kMebibyte;

  Workspace workspace_;
  Disk disk_{workspace_ / "disk.img", kBytes};
};

Path peer_loader() {
  return project_path("build/rivals/systemd-bootx64.efi");
}

// "systemd-boot 262"
std::string peer_loader_name() {
  constexpr std::string_view kMarker = "#### LoaderInfo: ";
  const std::string bytes = read(peer_loader());
  const size_t start = bytes.find(kMarker) + kMarker.size();
  return bytes.substr(start, bytes.find_first_not_of("0123456789", bytes.find(' ', start) + 1) - start);
}

void compare_loaders(const std::string& workload, size_t entries, uint64_t initrd_bytes, Timeout::Mode menu,
                     double goal) {
  const Workspace files;
  lay_out(files.path(), entries, initrd_bytes);
  if (menu == Timeout::Mode::Disabled) write(files / "loader/loader.conf", "timeout menu-disabled\n");
  const TimedDisk ours(files.path(), loader_file());
  const TimedDisk theirs(files.path(), peer_loader());
  const auto times = medians(3, {[&] { return ours.boot_milliseconds(initrd_bytes); },
                                 [&] { return theirs.boot_milliseconds(initrd_bytes); }});
  print({workload, "ms", times[0], peer_loader_name(), times[1], goal});
}

// bootctl takes only a mount point for an ESP, so each run gets a mount namespace. The shell in it keeps the
// time.
Trial time_listing(const Strings& program, const Path& esp, size_t entries) {
  Strings command{
      "env",
      "LC_ALL=C",
      "SYSTEMD_RELAX_ESP_CHECKS=1",
      "unshare",
      "-Urm",
      "bash",
      "-ec",
      R"(mount --bind $0 $0; export $1; start=${EPOCHREALTIME/.}; "${@:2}" list --json=short --esp-path $0 >$0.json; echo $((${EPOCHREALTIME/.} - start)))",
      esp,
      "LD_LIBRARY_PATH=" + project_path("build/rivals/usr/lib/x86_64-linux-gnu/systemd").string()};
  command.insert(command.end(), program.begin(), program.end());
  return [=] {
    const double microseconds = std::stod(must_run(command));
    // Each entry is one object.
    if (split(read(esp.string() + ".json"), '{').size() != entries + 1)
      throw std::runtime_error("entries are missing");
    return microseconds / 1000;
  };
}

}  // namespace

void bench_loader() {
  using Mode = Timeout::Mode;
  compare_loaders("Loader: 5 entries, `timeout menu-disabled`", 5, kSmallInitrd, Mode::Disabled, 0.7);
  compare_loaders("Loader: 5 entries, no loader.conf", 5, kSmallInitrd, Mode::Hidden, 0.65);
  compare_loaders("Loader: 5 entries, 64 MiB initrd", 5, 64 * kMebibyte, Mode::Disabled, 0.6);
  compare_loaders("Loader: 500 entries", 500, kSmallInitrd, Mode::Disabled, 0.25);
  const auto kibibytes = [](const Path& file) { return static_cast<double>(file_size(file)) / 1024; };
  print({"Size of the loader", "KiB", kibibytes(loader_file()), peer_loader_name(), kibibytes(peer_loader()),
         1});
}

void bench_list() {
  const Workspace here;
  lay_out(here / "few", 50, 0);
  lay_out(here / "many", 500, 0);
  const Strings tallyctl{project_path("build/bin/tallyctl"), "--efivars-path", here.path()};
  const auto times =
      medians(51, {time_listing(tallyctl, here / "many", 500),
                   time_listing({project_path("build/rivals/usr/bin/bootctl")}, here / "many", 500),
                   time_listing(tallyctl, here / "few", 50)});
  print({"`tallyctl list --json`, 500 entries", "ms", times[0], "bootctl", times[1], 0.5});
  print({"The same", "ms", times[0], "itself, with 50", times[2], 10});

  lay_out(here / "most", 2000, 0);
  const auto cleanup = [&](const char* esp) -> Trial {
    return [&tallyctl, path = here / esp] {
      Strings command = tallyctl;
      command.insert(command.end(), {"cleanup", "--esp-path", path});
      command.insert(command.begin(), {"env", concat({"KERNEL_INSTALL_ENTRY_TOKEN=", kMachine})});
      return 1000 * seconds_for([&] { must_run(command); });
    };
  };
  const auto cleanups = medians(11, {cleanup("most"), cleanup("many")});
  print({"`tallyctl cleanup`, 2,000 entries", "ms", cleanups[0], "itself, with 500", cleanups[1], 4.4});
}

}  // namespace tally::test
