#include "test/engine/fake_device.hpp"

#include "test/harness/workspace.hpp"
#include "userspace/linux/mounts.hpp"
#include "userspace/publish/bundler.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/engine/every_boot.hpp"
#include "userspace/update/root/agent.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/root/reset.hpp"
#include "userspace/update/transport/directory_source.hpp"

namespace tally::test {

using namespace update;

namespace {

constexpr const char* kMcuFile = "/var/mcu";
constexpr const char* kConfigFile = "/etc/app.conf";
constexpr const char* kServicesDue = "/run/services-due";
constexpr const char* kDataDue = "/run/data-due";
constexpr const char* kStateDirectory = "/var/state";
constexpr std::string_view kSquashfsMagic = "hsqs";
constexpr const char* kHasData = "/etc/has-data";
constexpr const char* kHasNoRoom = "/etc/has-no-room";
constexpr std::array kDataFiles{"/var/app/table", "/var/app/index/first"};

// The one health check is a unit, whose name makes its failure read "a check failed".
constexpr const char* kCheckUnit = "a check";

// The shutdown's signal ends a program that waits.
struct Shutdown {};

HealthSettings fake_health_settings() {
  HealthSettings settings;
  settings.stable_for = std::chrono::seconds(1);
  settings.units = {kCheckUnit};
  settings.greenboot_dirs.clear();
  return settings;
}

const Key& signing_key() {
  static const Key key = Key::generate();
  return key;
}

Settings fake_settings(FileSystem& files) {
  Settings settings;
  settings.slots.keeps_images = !files.exists(kHasNoRoom);
  if (files.exists(kHasData))
    settings.root.persistent = settings.root_checkpoint = settings.services.checkpoint = {"/var/app"};
  settings.compatible = "fake";
  settings.state_directory = settings.root.state_directory = kStateDirectory;
  settings.modules_directory = "/modules";
  if (!files.exists("/esp")) settings.slots.partitions = {"/dev/a", "/dev/b"};
  return settings;
}

std::string component_text(Kind kind, const std::string& version, const Path& sources) {
  const std::string name = kKindWords[kind];
  std::string text = concat({"[[component]]\nname = '", name, "'\nkind = '", name, "'\n"});
  switch (kind) {
    case Kind::Module:
      write(sources / "firmware", version);
      return text + "module = 'copy'\nfiles = ['firmware']\n";
    case Kind::Service:
      write(sources / "app/version", version);
      write(sources / "app.service", "@TREE@/version");
      return text + (version.empty() ? "remove = true\n" : "unit = 'app.service'\ntree = 'app'\n");
    case Kind::Config:
      write(sources / "app.conf", version);
      return concat({text, "restart = ['reader.service']\n[[component.file]]\nsource = 'app.conf'\npath = '",
                     kConfigFile, "'\n"});
    case Kind::Rootfs:
    case Kind::Partition:
      write(sources / name,
            kind == Kind::Rootfs ? concat({kSquashfsMagic, version}) : partition_image(version));
      return text + "image = '" + name + "'\n";
    case Kind::Entry: write(sources / "linux", version); return text + "linux = 'linux'\n";
  }
  __builtin_unreachable();
}

}  // namespace

Versions all_at(const Kinds& kinds, const std::string& version) {
  Versions versions;
  for (const Kind kind : kinds) versions[kind] = version;
  return versions;
}

FakeDevice::FakeDevice(FakeFileSystem contents)
    : files(std::move(contents)),
      judge({.find_partitions = nullptr,
             .variables = firmware,
             .history = HistoryFile("/nowhere"),
             .systemd = systemd,
             .clock = clock,
             .notify = [this](const Event& event) { events.push_back(event); }},
            fake_health_settings(), true),
      device{fake_settings(files),
             {"/", firmware, false,
              [this] {
                return Timestamp{time, files.get("/run/boot-id")};
              }},
             files,
             firmware,
             systemd,
             clock,
             *this,
             judge,
             *this,
             *this,
             [this]() -> Expected<BootArea> {
               if (!files.exists("/esp")) return NoEsp("there is no ESP");
               return BootArea{firmware.volumes(), Partition::Esp, "/esp", nullptr};
             },
             [this] { return make_efi_controller(firmware, FakeFirmware::slots(), FakeFirmware::kLoader); },
             [this](const std::string& address) { return std::make_unique<DirectorySource>(files, address); },
             [] { return Trust{{{signing_key()}}}; },
             [](const std::string&) { return std::nullopt; }} {
  clock.before_sleep = [this] {
    if (is_rebooting()) throw Shutdown();
  };
  systemd.units["basic.target"].state = UnitState::Active;
  systemd.before_query = [this](const std::string& name) { update_unit(name); };
  systemd.on_job = [this](UnitJob job, const std::string& unit) { run_job(job, unit); };
  systemd.on_reload = [this] { files.reach("/run/reload"); };
  systemd.on_soft_reboot = [this] {
    files.reach("/run/reboot");
    files.put("/run/reboot", "soft");
  };
  show_service();
}

FakeFileSystem FakeDevice::blank(bool has_partitions) {
  FakeFileSystem files;
  files.put("/modules/copy", "");
  files.put(kMcuFile, "0");
  files.put(kConfigFile, "0");
  if (has_partitions) {
    for (const Slot& slot : FakeFirmware::slots()) files.put(slot.device, partition_image("0"));
    FakeFirmware firmware(files);
    make_efi_controller(firmware, FakeFirmware::slots(), FakeFirmware::kLoader)->confirm(0);
  } else {
    files.put("/esp/linux", "0");
    files.put("/esp/loader/entries/factory.conf", "linux /linux\n");
  }
  return files;
}

FakeFileSystem FakeDevice::with_data() {
  FakeFileSystem files = blank(false);
  files.put(kHasData, "");
  return files;
}

FakeFileSystem FakeDevice::without_room_for_images() {
  FakeFileSystem files = blank(true);
  files.put(kHasNoRoom, "");
  return files;
}

std::string FakeDevice::data() const {
  if (files.get(kDataFiles[0]) != files.get(kDataFiles[1])) throw std::logic_error("the data is torn");
  return files.get(kDataFiles[0]);
}

void FakeDevice::migrate(const std::string& version) {
  if (!files.exists(kHasData) || version.empty()) return;
  on_open(version);
  std::string history = data();
  if (!history.ends_with(version)) append_words(history, version);
  for (const char* file : kDataFiles) files.put(file, history);
}

void FakeDevice::publish(const std::string& version, const Versions& components,
                         const std::function<void(Manifest&)>& edit) {
  const Workspace sources;
  std::string text = "version = '" + version + "'\ncompatible = 'fake'\n";
  for (const auto& [kind, own] : components) text += component_text(kind, own, sources.path());
  write(sources / "release.toml", text);
  const Signer signer{signing_key(), {.signed_at = kNoSigningTime}};
  Manifest manifest = make_bundle(sources / "release.toml", {signer}, sources / "out", *this);
  if (edit) edit(manifest);
  write(sources / "out" / kManifestFile, sign_manifest(manifest.serialize(), signer));
  for (const std::string& name : names_in(sources / "out"))
    files.put(Path("/bundles") / version / name, read(sources / "out" / name));
}

update::Outcome FakeDevice::install(const std::string& version, const Request& request) {
  DirectorySource source(files, Path("/bundles") / version);
  return engine()->install(source, request).value();
}

void FakeDevice::cut_power() {
  auto hook = files.before_change;
  files = files.after(Crash::CutKeepingSynced);
  files.before_change = std::move(hook);
}

void FakeDevice::settle() {
  constexpr int kMaxRuns = 20;
  for (int run = 0; run < kMaxRuns; ++run) {
    if (!files.exists("/run/boot-id") || is_rebooting()) reboot();
    if (!files.exists("/run/boot-id")) continue;
    if (files.exists(kServicesDue) && !is_rebooting()) run_services_unit();
    if (is_rebooting()) continue;
    try {
      if (run_resume_unit() == Resumption::Result::NoTransaction && !is_rebooting()) return;
    } catch (const Error& error) {
      warn(error.what());
      run_backstop();
    }
  }
  throw std::logic_error("it does not come to rest: " +
                         files.get(update_directory(kStateDirectory) / "journal"));
}

std::optional<Resumption::Result> FakeDevice::run_resume_unit() {
  const auto notify_ready = [this] {
    if (is_sick({Kind::Rootfs, Kind::Entry})) throw std::logic_error("a sick boot would be blessed");
    is_ready = true;
  };
  try {
    return Resumption(device, true, {[] { return nullptr; }, notify_ready, [](const ReleaseRecord&) {}})
        .run();
  } catch (const Shutdown&) {
    return std::nullopt;
  }
}

// As userspace/programs/hooks/update-backstop does when the unit fails.
void FakeDevice::run_backstop() {
  const auto trial = firmware.get(var::kTrialOption);
  const auto current = firmware.get(var::kBootCurrent);
  if (files.exists(kTrialMark) || (trial && current && *trial == *current)) systemd.reboot();
}

void FakeDevice::reboot() {
  is_ready = false;
  if (files.get("/run/reboot") == "soft") {
    files.drop("/run/reboot");
    return start_userspace();
  }
  // Nothing counts on a shutdown to sync.
  cut_power();
  systemd.reboot_time = systemd.forced_reboot_time = std::nullopt;
  ++boots;
  files.put("/run/kernel", firmware.boot());
  files.put(kAgentMark, "");
  files.put(Path(kAgentReportDirectory) / "abilities", "reset\n");
  RootDirectory roots(files, kStateDirectory);
  carry_out_reset(files, roots, "/");
  Agent agent{roots,
              firmware,
              BootIdentity::read(firmware),
              true,
              [&](const Layers& layers, RootUse use) { mount(layers, "/", kNextRoot, use); },
              [&](const std::string& line) { warn(line); }};
  agent.is_updating = is_updating(files, kStateDirectory);
  agent.tries = tries;
  const AgentResult result = agent.run();
  if (result == AgentResult::Reboot) return;
  if (result == AgentResult::OnTrial) files.put(kTrialMark, "");
  // The first id that the journal does not hold, so that equal states look equal.
  const std::string known = files.get(update_directory(kStateDirectory) / "journal") +
                            files.get(update_directory(kStateDirectory) / "journal.copy");
  std::string id = "boot-a";
  while (contains(known, id)) ++id.back();
  files.put("/run/boot-id", id);
  start_userspace();
}

void FakeDevice::start_userspace() {
  files.put(kRootMark, files.get(kNextRoot));
  files.drop(kNextRoot);
  files.drop("/run/app");
  show_service();
  files.put(kDataDue, "");
  run_services_unit();
  if (!is_rebooting()) on_boot();
}

// systemd starts the unit again if it fails or is killed.
void FakeDevice::run_services_unit() {
  files.put(kServicesDue, "");
  try {
    if (match_data(device, true, [] { return nullptr; }) == DataVerdict::Rebooting) return;
    if (files.exists(kDataDue) && !running_layers(files, "/").empty())
      migrate(versions({Kind::Rootfs})[Kind::Rootfs]);
    files.drop(kDataDue);
    start_services(device);
    files.drop(kServicesDue);
  } catch (const Error& error) {
    warn(error.what());
  }
}

void FakeDevice::run_job(UnitJob job, const std::string& unit) {
  files.reach("/run/job");
  if (unit != "app.service") return;
  files.put("/run/app", job == UnitJob::Stop ? "" : files.get(files.get(Path("/run/systemd/system") / unit)));
  migrate(files.get("/run/app"));
  show_service();
}

void FakeDevice::show_service() {
  const std::string version = files.get("/run/app");
  systemd.units["app.service"].state = version.empty()     ? UnitState::Inactive
                                       : version == "dead" ? UnitState::Failed
                                                           : UnitState::Active;
}

Versions FakeDevice::versions(const Kinds& kinds) {
  Versions found;
  for (const Kind kind : kinds) {
    if (kind == Kind::Rootfs) {
      const Layers layers = running_layers(files, "/");
      found[kind] = layers.empty() ? "0"
                                   : files.get(RootDirectory(files, kStateDirectory).image(layers.back()))
                                         .erase(0, kSquashfsMagic.size());
    } else {
      found[kind] = files.get(kind == Kind::Module    ? kMcuFile
                              : kind == Kind::Config  ? kConfigFile
                              : kind == Kind::Service ? "/run/app"
                                                      : "/run/kernel");
    }
  }
  return found;
}

bool FakeDevice::is_sick(const Kinds& kinds) {
  const Versions running = versions(kinds);
  return std::any_of(running.begin(), running.end(),
                     [](const auto& each) { return each.second.starts_with("sick"); });
}

void FakeDevice::update_unit(const std::string& name) {
  if (name.empty()) systemd.state = files.exists("/run/reboot") ? SystemState::Stopping : SystemState::Up;
  if (name != kCheckUnit && name != "tallyboot-health.service") return;
  files.reach("/run/health");
  const bool has_failed =
      has_outage || is_sick({Kind::Module, Kind::Service, Kind::Config, Kind::Rootfs, Kind::Entry});
  systemd.units[name].state = has_failed ? UnitState::Failed : UnitState::Active;
  // The health unit spends a counted entry's tries.
  if (has_failed && name != kCheckUnit && is_updating(files, kStateDirectory)) systemd.reboot();
}

// Like most modules, it does not sync what it installs.
std::string FakeDevice::call(const ModuleCall& call) {
  files.reach("/run/module/" + call.state);
  module_calls.push_back(call.state);
  const Path backup = call.directory / "tmp/old";
  if (call.state == "ArtifactInstall") {
    files.replace(backup, files.get(kMcuFile));
    files.write(kMcuFile, {}, stream_of(files.get(call.directory / "files/firmware")), nullptr);
    if (files.get(kMcuFile) == "dead") throw Error("copy ArtifactInstall exited with 1");
  }
  if (call.state == "ArtifactRollback" && files.exists(backup))
    files.write(kMcuFile, {}, stream_of(files.get(backup)), nullptr);
  return answers[call.state];
}

bool FakeDevice::offer(const ModuleCall& download, const std::vector<Path>& /*offered*/) {
  call(download);
  return false;
}

void FakeDevice::mount(const Layers& layers, const Path& /*data*/, const Path& target, RootUse /*use*/) {
  files.reach(target);
  for (const std::string& layer : layers) {
    const std::string image = files.get(RootDirectory(files, kStateDirectory).image(layer));
    if (digest_of(image) != layer || image.ends_with("dead")) throw Error("cannot mount it");
  }
  files.put(target, describe_layers(layers));
}

void FakeDevice::merge(const Layers& layers, const Path& image) {
  files.write(image, {},
              stream_of(files.get(RootDirectory(files, kStateDirectory).image(layers.back())) + "+"),
              nullptr);
}

}  // namespace tally::test
