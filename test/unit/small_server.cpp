#include "test/unit/small_server.hpp"

#include "userspace/base/descriptor.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/packages/apt/packages.hpp"
#include "userspace/trial/recorder.hpp"

namespace tally::test {
namespace {

constexpr const char* kUnitLinks = "etc/systemd/system";

std::string stem_of_unit(const std::string& unit) {
  return unit.substr(0, unit.find_first_of(".@"));
}

}  // namespace

SmallServer::SmallServer() {
  settings.greenboot_dirs = {};
  for (const char* file : {"esp/linux", "var/lib/dpkg/status", "var/lib/dpkg/available"})
    write(root / file, "");
  write(root / "esp/loader/entries/a.conf", "linux /linux\n");
  write(root / "etc/fstab", "/dev/vda2 / ext4 defaults 0 1\n/dev/vdb /srv/ ext4 defaults 0 2\n");
  write(root / "etc/network/interfaces",
        "# auto eth1\niface eth1 inet manual\nallow-hotplug eth0\niface eth0 inet dhcp\n");
  write(root / "etc/services", "ssh\t\t22/tcp\ndomain\t\t53/udp\nbootpc\t\t68/udp\n");
  systemd.emplace(clock);
  for (const Package& package : {service("ssh", "22"), service("nginx", "80"), service("cron")})
    install(package);
  reboot();
}

Package SmallServer::service(const std::string& name, const std::string& ports) {
  Package package{
      name,
      {{"usr/lib/systemd/system/" + name + ".service", "/usr/sbin/" + name}, {"usr/sbin/" + name, ""}},
      format_text("[ -n \"$2\" ] || ln -s /usr/lib/systemd/system/{0}.service {1}/multi-user.target.wants",
                  name, kUnitLinks)};
  if (!ports.empty()) package.files["etc/" + name + "/ports"] = ports;
  return package;
}

void SmallServer::dpkg(const Strings& arguments) {
  create_directories(root / kUnitLinks / "multi-user.target.wants");
  Strings command{"env",
                  "PATH=/usr/sbin:/usr/bin:/sbin:/bin",
                  "dpkg",
                  "--root",
                  root.path(),
                  "--log=/dev/null",
                  "--force-not-root,script-chrootless"};
  command.insert(command.end(), arguments.begin(), arguments.end());
  must_run(command);
  reload();
  for (const auto& [unit, program] : std::map(probe.all_programs)) {
    if (systemd->files[unit].empty() || !exists(root / program.relative_path())) stop(unit);
  }
}

void SmallServer::install(const Package& package) {
  const Workspace tree;
  for (const auto& [path, text] : package.files) write(tree / "files" / path, text);
  write(tree / "files/DEBIAN/control",
        format_text("Package: {}\nVersion: {}\nArchitecture: all\nMaintainer: Tests\nDescription: A test\n",
                    package.name, ++builds_));
  write(tree / "files/DEBIAN/postinst", "#!/bin/sh -e\ncd \"$DPKG_ROOT\"\n" + package.script + "\n");
  must_run({"chmod", "-R", "755", tree / "files"});
  must_run({"dpkg-deb", "--root-owner-group", "-Znone", "-b", tree / "files", tree / "package.deb"});
  dpkg({"-i", tree / "package.deb"});
  for (const auto& [path, text] : package.files) {
    const std::string unit = Path(path).filename();
    if (!systemd->dependencies[{unit, Dependency::WantedBy}].empty() && !systemd->files[unit].empty())
      start(unit);
  }
}

void SmallServer::apt(const std::string& command, const std::function<void()>& action) {
  const auto before = snapshot::installed_packages(root.path());
  probe.manager = "apt";
  expectations().begin_run(has_snapshots);
  action();
  expectations().end_run(snapshot::find_removals(command, before, root.path()));
  probe.manager.reset();
}

void SmallServer::add_kernel(const std::string& name) {
  write(root / "esp/loader/entries" / (name + ".conf"), "linux /linux\n");
  expectations().begin_change();
}

void SmallServer::enable(const std::string& unit, const std::string& parent) {
  const Path links = root / kUnitLinks / (parent + ".wants");
  create_directories(links);
  create_symlink(Path("/usr/lib/systemd/system") / unit, links / unit);
  reload();
}

void SmallServer::disable(const std::string& unit) {
  for (const Path& links : list_directory(root / kUnitLinks)) {
    if (is_directory(links)) remove(links / unit);
  }
  reload();
}

void SmallServer::mask(const std::string& unit) {
  create_symlink("/dev/null", root / kUnitLinks / unit);
  reload();
}

void SmallServer::reload() {
  std::erase_if(systemd->dependencies,
                [](const auto& item) { return item.first.second == Dependency::WantedBy; });
  systemd->files.clear();
  for (const Path& file : list_directory(root / "usr/lib/systemd/system"))
    systemd->files[file.filename()] = "/" / file.lexically_relative(root.path());
  for (const Path& item : list_directory(root / kUnitLinks)) {
    if (is_symlink(item)) systemd->files[item.filename()] = "/" / item.lexically_relative(root.path());
    if (item.extension() != ".wants") continue;
    for (const Path& link : list_directory(item)) {
      systemd->dependencies[{link.filename(), Dependency::WantedBy}].push_back(item.stem());
      systemd->units.try_emplace(link.filename());
    }
  }
  for (auto& [unit, status] : systemd->units) {
    if (status.state == UnitState::Active || status.state == UnitState::Failed || unit.ends_with(".target"))
      continue;
    const bool is_masked = systemd->files[unit].starts_with("/etc");
    status.state = systemd->files[unit].empty() ? UnitState::Missing
                   : is_masked                  ? UnitState::Masked
                                                : UnitState::Inactive;
  }
}

void SmallServer::start(const std::string& unit) {
  stop(unit);
  if (systemd->units[unit].state != UnitState::Inactive) return;
  const Path program = read(root / "usr/lib/systemd/system" / unit);
  const auto code = read_file(root / program.relative_path(), 100);
  systemd->units[unit] = {code && code != "broken" ? UnitState::Active : UnitState::Failed,
                          clock.now() + std::chrono::microseconds(1)};
  if (systemd->units[unit].state == UnitState::Failed) return;
  probe.all_programs[unit] = program;
  for (const std::string& line :
       lines_of(read_file(root / "etc" / stem_of_unit(unit) / "ports", 100).value_or(*code))) {
    const auto port = static_cast<uint16_t>(std::stoi(line));
    probe.sockets.push_back({contains(line, "udp") ? Protocol::Udp : Protocol::Tcp, port,
                             contains(line, "loopback") ? Reach::Loopback : Reach::AllAddresses, unit,
                             port >= 32768});
  }
}

void SmallServer::stop(const std::string& unit) {
  UnitStatus& status = systemd->units[unit];
  if (status.state == UnitState::Active) systemd->active_times[unit] = clock.now() - status.active_since;
  status = {};
  probe.all_programs.erase(unit);
  std::erase_if(probe.sockets, [&](const Listener& listener) { return listener.service == unit; });
  reload();
}

void SmallServer::power_on() {
  ++boot_number;
  clock = {};
  systemd.emplace(clock);
  systemd->on_job = [this](UnitJob /*job*/, const std::string& unit) { started_by_us.push_back(unit); };
  probe = {};
  probe.all_links = {{"eth0", "52:54:00:12:34:56", true, true, {"10.0.2.15"}}};
  probe.routes = {{Family::Ipv4, "eth0"}};
  write(root / "proc/self/mountinfo",
        "20 1 254:2 / / rw,relatime - ext4 /dev/vda2 rw,errors=remount-ro\n21 20 254:16 / /srv rw - ext4 "
        "/dev/vdb rw\n");
  reload();
  const std::function<void(const std::string&)> pull_in = [&](const std::string& parent) {
    for (const Path& link : list_directory(root / kUnitLinks / (parent + ".wants"))) {
      start(link.filename());
      pull_in(link.filename());
    }
  };
  pull_in("multi-user.target");
}

Expectations SmallServer::expectations() {
  return {{*systemd, probe, clock, root.path()}, root / "state", [this] { return decimal(boot_number); }};
}

void SmallServer::with_host(const std::function<void(Host&)>& action) {
  const Expectations own = expectations();
  Host host{[&] { return BootPartitions(root / "esp", {}); },
            variables,
            HistoryFile(root / "state"),
            *systemd,
            clock,
            [&] { return Timestamp{1, decimal(boot_number)}; }};
  host.expectations = &own;
  host.notify = [&](const Event& event) { events.push_back(event); };
  action(host);
}

Strings SmallServer::reboot() {
  Strings ids;
  do {
    power_on();
    ids.push_back(
        EntryName::parse(FakeMachine().boot(BootPartitions(root / "esp", {}).volumes(), variables)).stem);
    on_boot(ids.back());
    with_host([&](Host& host) {
      if (!BootedTry::read(variables)) return static_cast<void>(monitor_boot(host, settings));
      judge_trial(host, settings, [&] {
        bless(host.find_partitions().volumes(), variables, EntryState::Good);
        systemd->units["tallyboot-bless.service"] = {UnitState::Active, clock.now()};
      });
    });
    if (ids.size() > 20) throw std::logic_error("the machine reboots for ever");
  } while (systemd->reboot_time);
  clock.sleep(std::chrono::hours(1));
  return ids;
}

std::string SmallServer::try_kernel() {
  const std::string stem = "k" + decimal(++builds_);
  add_kernel(stem + "+1");
  reboot();
  for (const Record& record : HistoryFile(root / "state").read().records) {
    if (record.entry == stem + ".conf") return record.verdict == Verdict::Good ? "blessed" : record.cause;
  }
  return "never tried";
}

Strings SmallServer::expected_names() {
  Strings names;
  for (const Expectation& expectation : expectations().preview().expectations)
    names.push_back(expectation.name);
  return names;
}

Strings SmallServer::history() const {
  Strings lines;
  for (const Record& record : HistoryFile(root / "state").read().records) lines.push_back(describe(record));
  return lines;
}

}  // namespace tally::test
