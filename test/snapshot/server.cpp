#include "test/snapshot/server.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include "shared/bytes.hpp"
#include "test/harness/bench.hpp"
#include "test/harness/pe_file.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/kernels.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/packages/agent.hpp"
#include "userspace/trial/recorder.hpp"
#include "userspace/trial/trial.hpp"

namespace tally::test {
namespace {

namespace fs = std::filesystem;

constexpr int64_t kNow = 1'700'000'000;
constexpr std::string_view kKernelMark = "<kernel ";

// Replaces the file, and gives it a time of its own, as a package's build would.
void unpack(const Path& file, const std::string& bytes) {
  fs::remove(file);
  write(file, bytes);
  const timespec built{kNow - 1 - crc32(bytes) % 100'000, 0};
  const std::array times{built, built};
  checked_call(::utimensat(AT_FDCWD, file.c_str(), times.data(), 0), "cannot set the time of", file);
}

}  // namespace

Listing list_tree(const Path& tree) {
  Listing listing;
  for (const auto& item : fs::recursive_directory_iterator(tree)) {
    std::string& text = listing[item.path().lexically_relative(tree)];
    if (item.is_symlink()) {
      text = "-> " + fs::read_symlink(item).string();
    } else {
      text = item.is_regular_file() ? read(item) : "<directory>";
    }
  }
  return listing;
}

Server::Server(Layout chosen) : layout(chosen) {
  const Listing files{{"etc/os-release", "ID=debian\nPRETTY_NAME=Debian\n"},
                      {"etc/kernel/entry-token", "os\n"},
                      {"etc/kernel/cmdline", "root=/dev/vda2\n"},
                      {"etc/passwd", "root:x:0:0::/root:/bin/sh\n"},
                      {"etc/shadow", "root:first:1::::::\n"},
                      {"etc/hosts", "first"},
                      {"home/user/letter", "first"},
                      {"var/lib/app/database", "first"}};
  for (const auto& [path, text] : files) write(root / path, text);
  write(esp / kLoaderPath.substr(1), read(loader_file()));
  fs::create_directories(esp / "loader");
  install("app", "1");
  install_kernel("1");
  reboot();
}

Server::Server(const Server& other)
    : layout(other.layout),
      variables(other.variables),
      settings(other.settings),
      running_kernel(other.running_kernel),
      boot_number(other.boot_number),
      has_unrelated_failure(other.has_unrelated_failure) {
  must_run({"cp", "-a", other.workspace / ".", workspace.path()});
}

void Server::dpkg(const Strings& arguments) const {
  Strings words{"env",
                "PATH=/usr/sbin:/usr/bin:/sbin:/bin",
                "dpkg",
                "--root",
                root,
                "--log",
                "/dev/null",
                "--force-not-root",
                "--force-confnew",
                "--force-unsafe-io",
                "--force-script-chrootless"};
  words.insert(words.end(), arguments.begin(), arguments.end());
  must_run(words);
}

void Server::install(const std::string& package, const std::string& version, const Listing& more_files) {
  const Workspace build;
  Listing files = more_files;
  files.insert({{"usr/bin/" + package, version}, {"etc/" + package + ".conf", version}});
  for (const auto& [path, bytes] : files) unpack(build / "tree" / path, bytes);
  write(build / "tree/DEBIAN/control",
        format_text("Package: {}\nVersion: {}\nArchitecture: all\nMaintainer: -\nDescription: -\n", package,
                    version));
  write(build / "tree/DEBIAN/conffiles", "/etc/" + package + ".conf\n");
  if (files.contains("DEBIAN/postinst"))
    fs::permissions(build / "tree/DEBIAN/postinst", fs::perms::owner_all);
  must_run({"dpkg-deb", "-Znone", "--nocheck", "-b", build / "tree", build / "new.deb"});
  dpkg({"-i", build / "new.deb"});
}

void Server::purge(const std::string& package) {
  dpkg({"--purge", package});
}

void Server::install_kernel(const std::string& version) {
  install("linux-" + version, "1", {{"usr/lib/modules/" + version + "/module.ko", version}});
  Sections sections{{".text", format_text("{}{}>", kKernelMark, version)}};
  if (layout.image == Image::Unified) {
    sections.insert(sections.end(), {{".linux", "linux"},
                                     {".osrel", file("etc/os-release")},
                                     {".uname", version},
                                     {".cmdline", "root=/dev/vda2"}});
  }
  unpack(boot / ("vmlinuz-" + version), with_sections(empty_program(), sections));
  add_kernel(version);
}

void Server::add_kernel(const std::string& version) {
  const Path initrd = boot / ("initrd.img-" + version);
  unpack(initrd, "initrd " + decimal(++initramfs_builds));
  BootPartitions partitions(esp, {});
  const KernelSettings kernel_settings(root);
  Changes changes(Changes::Mode::Real);
  Kernels(partitions, variables, kernel_settings, changes)
      .add({version, boot / ("vmlinuz-" + version), {initrd}});
}

void Server::apt(const std::function<void()>& dpkg) {
  with_snapshots([](snapshot::Snapshots& snapshots) { snapshots.begin(snapshot::Run::Apt, "apt upgrade"); });
  dpkg();
  with_snapshots([](snapshot::Snapshots& snapshots) { snapshots.end_apt_run(); });
}

std::string Server::run_loader() {
  ++boot_number;
  fs::remove_all(root / "run");
  BootPartitions partitions(esp, {});
  std::string id = machine.boot(partitions.volumes(), variables);
  const Catalog catalog = read_catalog(partitions.volumes(), variables);
  const Entry& entry =
      catalog.entries.at(catalog.index_of(read_report(variables).value().started.value()).value());
  const std::string image =
      read(entry.kind == EntryKind::UkiFile ? partitions.path_of(entry.file) : esp.string() + entry.image);
  running_kernel =
      split(std::string_view(image).substr(image.find(kKernelMark) + kKernelMark.size()), '>').front();
  return id;
}

bool Server::run_initramfs() {
  if (contains(running_kernel, "dead")) return false;
  if (!fs::exists(root / snapshot::kAgentRanMark)) write(root / snapshot::kAgentRanMark, "");
  snapshot::Store store(disk);
  return run_agent(store, {&variables, kNow, [](const std::string&) {}}) == snapshot::AgentVerdict::GoOn;
}

void Server::with_host(const std::function<void(Host&, FakeSystemd&)>& action) {
  FakeClock clock;
  FakeSystemd systemd(clock);
  Host host{[&] { return BootPartitions(esp, {}); },
            variables,
            HistoryFile(root / "var/lib/tallyboot"),
            systemd,
            clock,
            [&] {
              return Timestamp{kNow, decimal(boot_number)};
            }};
  action(host, systemd);
}

bool Server::run_health_units() {
  if (!fs::exists(root / "usr/lib/modules" / running_kernel))
    throw std::logic_error("the root has no modules for the kernel " + running_kernel);
  bool stays_up = true;
  with_host([&](Host& host, FakeSystemd& systemd) {
    HealthSettings health;
    health.greenboot_dirs = {};
    health.units = {"app.service", "other.service"};
    systemd.units["other.service"] = {has_unrelated_failure ? UnitState::Failed : UnitState::Active};
    if (has_outages && BootedTry::read(variables)) systemd.units["ifup@eth0.service"] = {UnitState::Failed};
    host.notify = [&](const Event& event) { events.push_back(event); };
    host.judge_undo = [&](const FailedChecks& failing) {
      std::optional<UndoOutcome> outcome;
      with_snapshots([&](snapshot::Snapshots& snapshots) {
        outcome = snapshots.judge_undo(failing, snapshot::Dpkg::KeptOut);
      });
      return outcome;
    };
    systemd.units["app.service"] = {contains(file("usr/bin/app"), "broken") ? UnitState::Failed
                                                                            : UnitState::Active};
    if (!BootedTry::read(variables)) return static_cast<void>(monitor_boot(host, health));
    judge_trial(host, health, [&] {
      bless(host.find_partitions().volumes(), variables, EntryState::Good);
      systemd.units["tallyboot-bless.service"] = {UnitState::Active, host.clock.now()};
    });
    stays_up = !systemd.reboot_time;
  });
  return stays_up;
}

void Server::maintain() {
  with_snapshots([](snapshot::Snapshots& snapshots) { snapshots.maintain(); });
}

Strings Server::reboot() {
  constexpr size_t kLoop = 20;
  for (Strings ids; ids.size() < kLoop;) {
    ids.push_back(EntryName::parse(run_loader()).stem.substr(std::string_view("os-").size()));
    if (!run_initramfs()) continue;
    // The unit that tidies does not wait for the checks.
    if (state().restore) maintain();
    const bool stays_up = run_health_units();
    maintain();
    if (stays_up) return ids;
  }
  throw std::logic_error("the machine reboots for ever");
}

void Server::with_snapshots(const std::function<void(snapshot::Snapshots&)>& action) {
  with_host([&](Host& host, FakeSystemd& /*systemd*/) {
    const snapshot::System system{root, running_kernel,
                                  layout.has_separate_boot ? std::optional(boot) : std::nullopt,
                                  [&] { add_kernel(running_kernel); }};
    Changes changes(Changes::Mode::Real);
    snapshot::Store store(disk);
    snapshot::Snapshots snapshots(store, host, system, settings, changes);
    action(snapshots);
  });
}

Strings Server::snapshots() {
  Strings lines;
  for (const snapshot::Snapshot& snapshot : state().snapshots)
    lines.push_back(format_text("{} {}", snapshot.number, snapshot::kRoles[snapshot.role]));
  return lines;
}

Strings Server::entries() const {
  Strings names;
  for (const char* directory : {"EFI/Linux", "loader/entries"}) {
    if (!fs::exists(esp / directory)) continue;
    for (const std::string& name : names_in(esp / directory))
      names.push_back(Path(name.starts_with("os-") ? name.substr(3) : name).stem());
  }
  return names;
}

Strings Server::history() const {
  Strings lines;
  for (const Record& record : HistoryFile(root / "var/lib/tallyboot").read().records)
    lines.push_back(describe(record));
  return lines;
}

Listing Server::packages() const {
  Listing listing;
  for (const Path& tree : {root / "usr", root / "var/lib/dpkg", boot}) {
    for (const auto& [path, text] : list_tree(tree)) listing[tree.filename() / path] = text;
  }
  listing["app.conf"] = file("etc/app.conf");
  return listing;
}

}  // namespace tally::test
