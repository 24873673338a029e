// A versioned tree and the unit that runs it. The payloads are the unit under its own name, and then "tree".
// A component without payloads removes the service.
#include "shared/settings.hpp"
#include "userspace/health/checks.hpp"
#include "userspace/update/bundle/tree_stream.hpp"
#include "userspace/update/components/kinds.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kTreePlaceholder = "@TREE@";
constexpr Duration kUnitPollInterval = std::chrono::milliseconds(250);

// Returns the name of the directory that holds this version's "unit" and "tree".
std::string service_version(const ComponentSpec& spec) {
  constexpr size_t kDigits = 16;
  return digest_of(spec.files.at(0).name + spec.files.at(0).digest + spec.files.at(1).digest)
      .substr(0, kDigits);
}

// Puts services' units into /run. Which version runs follows from the journal at each boot, so a switch
// writes nothing that a power cut could tear.
class ServiceUnits {
 public:
  enum class IfAttached { Leave, Start };

  ServiceUnits(const Path& state_directory, const RunningSystem& system, FileSystem& files,
               ServiceManager& systemd)
      : directory_(state_directory / "services"), system_(system), files_(files), systemd_(systemd) {}

  // Returns the directory that holds each version of the service.
  Path directory_of(const std::string& name) const { return directory_ / name; }

  // Queues the jobs that make `wanted` the running version. Null, or a component without files, stops the
  // service.
  void attach(const std::string& name, const ComponentSpec* wanted, IfAttached if_attached) {
    const Path units = system_.path("/run/systemd/system");
    // The note holds the unit's name and, once systemd has been told, a line with the version.
    const Path note = system_.path("/run/tallyboot/services") / name;
    const std::string before = files_.read_text(note, kMaxSettingsBytes).value_or("");
    const std::string old_unit(split(before, '\n').front());
    const std::string unit = wanted == nullptr || wanted->files.empty() ? "" : wanted->files.front().name;
    const std::string after = unit.empty() ? "" : format_text("{}\n{}\n", unit, service_version(*wanted));
    if (before == after) {
      if (!unit.empty() && if_attached == IfAttached::Start) systemd_.queue(UnitJob::Start, unit);
      return;
    }

    for (const Path& directory : {units, note.parent_path()}) files_.make_directories(directory);
    if (!old_unit.empty() && old_unit != unit) {
      files_.replace(note, old_unit);
      systemd_.queue(UnitJob::Stop, old_unit);
      files_.remove(units / old_unit);
    }
    if (!unit.empty()) {
      const Path version = directory_of(name) / service_version(*wanted);
      const auto text = files_.read_text(version / "unit", 2 * kMaxSettingsBytes);
      if (!text) throw Error((version / "unit").string() + " is missing; install another version");
      files_.replace(note, unit);
      files_.replace(units / unit, *text);
    }
    // systemd finds a new unit by itself, and a reload would slow every boot.
    if (!before.empty() || if_attached == IfAttached::Leave) systemd_.reload();
    if (!unit.empty()) systemd_.queue(UnitJob::Restart, unit);
    files_.replace(note, after);
  }

 private:
  Path directory_;
  const RunningSystem& system_;
  FileSystem& files_;
  ServiceManager& systemd_;
};

class ServiceComponent final : public Component {
 public:
  ServiceComponent(ComponentContext context, const Settings& settings, const RunningSystem& system,
                   FileSystem& files, ServiceManager& systemd, Clock& clock)
      : Component(std::move(context)),
        limits_(settings.services),
        system_(system),
        files_(files),
        systemd_(systemd),
        clock_(clock),
        units_(settings.state_directory, system, files, systemd) {}

  std::vector<SpaceNeed> check() override {
    systemd_.userspace_start();
    if (is_removal()) return {};
    for (const ComponentSpec& other : transaction().release.components) {
      if (&other != &spec() && other.kind == spec().kind && !other.files.empty() &&
          other.files[0].name == unit())
        throw Error(format_text("'{}' has the unit {} already", other.name, unit()));
    }
    for (const char* place : {"/etc/systemd/system", "/etc/systemd/system.control"}) {
      if (const Path own = system_.path(place) / unit(); files_.exists(own))
        throw Error(own.string() + " would hide the new unit; remove it");
    }
    // The tree is unpacked from one file of the same size.
    return {{directory(), files_.exists(directory() / service_version(spec()))
                              ? 0
                              : 2 * static_cast<int64_t>(spec().unpacked_bytes())}};
  }

  void prepare() override {
    if (is_removal()) return;
    const Path version = directory() / service_version(spec());
    files_.make_directories(directory());
    if (!files_.exists(version)) {
      const Path staging = directory() / ".staging";
      files_.remove(staging);
      store().unpack_to(spec().files.at(1), staging / "stream", label("unpacking"));
      extract_tree(files_, staging / "stream", staging / "tree");
      files_.remove(staging / "stream");
      files_.write(staging / "unit", {}, stream_of(unit_text(version / "tree")), nullptr);
      files_.sync_all();
      files_.rename(staging, version);
    }
    files_.sync(directory());
  }

  void start() override {}

  // With a reboot to come, the new version must not meet the old kernel or root.
  void launch() override {
    if (!needs_reboot(transaction())) attach(&spec());
  }

  void verify() override {
    attach(&spec());
    if (is_removal()) return;
    if (active_since_) return require_still_running();
    const UnitStatus status = await_job();
    if (status.has_job || status.state == UnitState::Changing) {
      throw Error(format_text("{} did not become active within {:g} s", unit(),
                              std::chrono::duration<double>(limits_.start_timeout).count()));
    }
    if (status.state != UnitState::Active)
      throw Error(unit() + (status.state == UnitState::Failed ? " failed" : " did not stay active"));
    active_since_ = status.active_since;
    for (const Duration end = clock_.now() + limits_.stable_for; clock_.now() < end;) {
      clock_.sleep(kUnitPollInterval);
      require_still_running();
    }
  }

  void revert() override {
    if (needs_reboot(transaction())) return;
    const ComponentSpec* old = installed_release().find(spec().name);
    attach(old);
    if (old != nullptr && !old->files.empty() &&
        await_job(old->files.front().name).state != UnitState::Active)
      change().error = "the earlier version is not active either";
  }

  void finish(const std::vector<Release>& kept) override {
    attach(kept.empty() ? nullptr : kept.front().find(spec().name));
    std::set<std::string> versions;
    for (const Release& release : kept) {
      if (const ComponentSpec* own = release.find(spec().name); own != nullptr && !own->files.empty())
        versions.insert(service_version(*own));
    }
    // A version that exists is taken to be whole, so it loses its name first.
    const Path trash = directory() / ".staging";
    for (const Path& path : files_.list(directory())) {
      if (path == trash || versions.contains(path.filename())) continue;
      files_.remove(trash);
      files_.rename(path, trash);
      files_.sync(directory());
    }
    files_.erase(trash);
  }

 private:
  bool is_removal() const { return spec().files.empty(); }
  const std::string& unit() const { return spec().files.front().name; }
  Path directory() const { return units_.directory_of(spec().name); }
  void attach(const ComponentSpec* wanted) {
    units_.attach(spec().name, wanted, ServiceUnits::IfAttached::Leave);
  }

  std::string unit_text(const std::string& tree) const {
    std::string text = store().text(spec().files.front());
    for (size_t at = 0; (at = text.find(kTreePlaceholder, at)) != std::string::npos; at += tree.size())
      text.replace(at, kTreePlaceholder.size(), tree);
    return text;
  }

  UnitStatus await_job() { return await_job(unit()); }
  UnitStatus await_job(const std::string& name) {
    const Duration end = clock_.now() + limits_.start_timeout;
    while (true) {
      const UnitStatus status = systemd_.unit(name);
      if ((!status.has_job && status.state != UnitState::Changing) || clock_.now() >= end) return status;
      if (is_shutting_down(systemd_)) throw Error("the system is shutting down");
      clock_.sleep(kUnitPollInterval);
    }
  }

  void require_still_running() {
    const UnitStatus status = systemd_.unit(unit());
    if (status.state != UnitState::Active || status.active_since != active_since_)
      throw Error(unit() + " crashed after it had started");
  }

  const ServiceSettings& limits_;
  const RunningSystem& system_;
  FileSystem& files_;
  ServiceManager& systemd_;
  Clock& clock_;
  ServiceUnits units_;
  std::optional<Duration> active_since_;
};

ComponentSpec bundle_service(Recipe& recipe) {
  if (const Toml* remove = recipe.table().find("remove"); remove != nullptr && remove->flag()) {
    allow_only_keys(recipe.table(), "name, kind, remove");
  } else {
    const Path unit = recipe.file(recipe.required("unit"));
    recipe.add_file(unit.filename(), unit);
    recipe.add_tree("tree", recipe.required("tree"));
  }
  return recipe.finish(Json::object());
}

void validate_service(const ComponentSpec& spec, const Release& /*release*/) {
  const Strings names = spec.file_names();
  if (names.empty()) return;
  ensure(names.size() == 2 && names[1] == "tree", "a service needs 'unit' and 'tree', or 'remove = true'");
  validate_name("the unit's name", names[0]);
  ensure(names[0].ends_with(".service") && !names[0].starts_with("tallyboot-"),
         "the unit's name must end in .service, and not start with tallyboot-");
}

std::unique_ptr<Component> make_service(ComponentContext context, Device& device) {
  return std::make_unique<ServiceComponent>(std::move(context), device.settings, device.system, device.files,
                                            device.systemd, device.clock);
}

void start_service(Device& device, const std::string& name, const ComponentSpec* running) {
  ServiceUnits(device.settings.state_directory, device.system, device.files, device.systemd)
      .attach(name, running, ServiceUnits::IfAttached::Start);
}

}  // namespace

extern const ComponentKind kServiceKind{
    .word = "service",
    .stage = Stage::Services,
    .recipe_keys = "unit, tree, remove",
    .bundle = bundle_service,
    .validate = validate_service,
    .make = make_service,
    .is_removable = true,
    .start_at_boot = start_service,
};

}  // namespace tally::update
