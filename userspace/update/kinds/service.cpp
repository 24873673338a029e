// A versioned tree and the unit that runs it. The payloads are the unit under its own name, and then "tree".
// A component without payloads removes the service.
#include "shared/settings.hpp"
#include "userspace/update/bundle/tree_stream.hpp"
#include "userspace/update/device/takeover.hpp"
#include "userspace/update/kinds/checkpoints.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/kinds/service_units.hpp"
#include "userspace/update/kinds/unit_watch.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kTreePlaceholder = "@TREE@";
constexpr size_t kMaxInstances = 64;

struct ServiceFields {
  // With any of these, the unit is a template.
  Strings instances;
};

void to_json(Json& json, const ServiceFields& fields) {
  json = Json::object();
  if (!fields.instances.empty()) json["instances"] = fields.instances;
}

void from_json(const Json& json, ServiceFields& fields) {
  fields.instances = json.value("instances", Strings());
}

bool is_unit_word(std::string_view word) {
  return !word.empty() && std::all_of(word.begin(), word.end(), [](char c) {
    return is_letter(c) || is_digit(c) || contains("-_.", {&c, 1});
  });
}

// Unpacks the version into `directory`, which its unit will know as `directory_in_unit`.
void unpack_service(const ComponentSpec& spec, FileSystem& files, Store& store, const Path& directory,
                    const Path& directory_in_unit) {
  if (spec.files.empty()) return;
  files.make_directories(directory);
  if (!files.exists(directory / service_version(spec))) {
    const Path staging = directory / ".staging";
    files.remove(staging);
    store.unpack_to(spec.files.at(1), staging / "stream", "unpacking " + spec.name);
    extract_tree(files, staging / "stream", staging / "tree");
    files.remove(staging / "stream");
    const std::string tree = directory_in_unit / service_version(spec) / "tree";
    std::string text = store.text(spec.files.front());
    for (size_t at = 0; (at = text.find(kTreePlaceholder, at)) != std::string::npos; at += tree.size())
      text.replace(at, kTreePlaceholder.size(), tree);
    files.replace(staging / "unit", text);
    files.rename(staging, directory / service_version(spec));
  }
  files.sync(directory);
}

class ServiceComponent final : public Component {
 public:
  using Component::Component;

  std::vector<SpaceNeed> check() override {
    device().systemd.userspace_start();
    if (is_removal()) return {};
    for (const ComponentSpec& other : transaction().release.components) {
      if (&other != &spec() && other.kind == spec().kind && !other.files.empty() &&
          other.files[0].name == unit())
        throw Error(format_text("'{}' has the unit {} already", other.name, unit()));
    }
    for (const char* place : {"/etc/systemd/system", "/etc/systemd/system.control"}) {
      if (const Path own = system().path(place) / unit(); files().exists(own))
        throw Error(own.string() + " would hide the new unit; remove it");
    }
    // Each setting of a unit has its own rules for quoting, so no way to escape these would suit them all.
    const auto is_special = [](char c) {
      return static_cast<unsigned char>(c) <= ' ' || contains(R"("'\%$;:*?[)", {&c, 1});
    };
    if (std::ranges::any_of(directory().native(), is_special)) {
      throw Error(
          format_text(R"(a unit cannot name {}; choose a state_dir without spaces and " ' \ % $ ; : * ? [)",
                      directory().native()));
    }
    // The tree is unpacked from one file of the same size.
    return {{directory(), files().exists(directory() / service_version(spec()))
                              ? 0
                              : 2 * static_cast<int64_t>(spec().unpacked_bytes())}};
  }

  void prepare() override { unpack_service(spec(), files(), store(), directory(), directory()); }

  void start() override {}

  // With a reboot to come, the new version must not meet the old kernel or root.
  void launch() override {
    if (needs_reboot(transaction())) return;
    if (!checkpoints_.applies_to(transaction())) return attach(&spec());
    if (!checkpoints_.is_taken(transaction())) stop_every_service();
    checkpoints_.take(transaction());
    start_every_service(transaction().release);
  }

  void verify() override {
    attach(&spec());
    watch_.verify(service_units(spec()));
  }

  void revert() override {
    if (needs_reboot(transaction())) return;
    const ComponentSpec* old = installed_release().find(spec().name);
    if (checkpoints_.applies_to(transaction())) put_data_back();
    attach(old);
    // Early in a boot, the unit cannot start before this run has ended.
    const auto gives_up = [this] {
      return Takeover(system(), files()).is_requested() ||
             device().systemd.unit("basic.target").state == UnitState::Changing;
    };
    for (const std::string& unit : old == nullptr ? Strings() : service_units(*old)) {
      if (watch_.await_job(unit, gives_up).state != UnitState::Active && !gives_up())
        change().error = "the earlier version is not active either";
    }
  }

  void finish(const std::vector<Release>& kept) override {
    // A reboot would have done this. Only a root's own data has writers that are not services.
    if (transaction().phase == Phase::Reverting && !changes_stage(transaction(), Stage::Root) &&
        checkpoints_.holds_old_data(transaction()))
      put_data_back();
    if (change().starts > 0) attach(kept.empty() ? nullptr : kept.front().find(spec().name));
    std::set<std::string> versions;
    for (const Release& release : kept) {
      if (const ComponentSpec* own = release.find(spec().name); own != nullptr && !own->files.empty())
        versions.insert(service_version(*own));
    }
    // A version that exists is taken to be whole, so it loses its name first.
    const Path trash = directory() / ".staging";
    for (const Path& path : files().list(directory())) {
      if (path == trash || versions.contains(path.filename())) continue;
      files().remove(trash);
      files().rename(path, trash);
      files().sync(directory());
    }
    files().erase(trash);
  }

 private:
  bool is_removal() const { return spec().files.empty(); }
  const std::string& unit() const { return spec().files.front().name; }
  Path directory() const { return units_.directory_of(spec().name); }
  void attach(const ComponentSpec* wanted) {
    units_.attach(spec().name, wanted, ServiceUnits::IfAttached::Leave);
  }

  // Any service may write the data, also one that does not change.
  void stop_every_service() {
    std::set<std::string> running;
    for (const Release* release : {&installed_release(), &transaction().release}) {
      for (const ComponentSpec& other : release->components) {
        for (const std::string& name : other.kind == spec().kind ? service_units(other) : Strings()) {
          if (device().systemd.unit(name).state != UnitState::Missing) running.insert(name);
        }
      }
    }
    for (const std::string& name : running) device().systemd.queue(UnitJob::Stop, name);
    for (const std::string& name : running) {
      const UnitState state = watch_.await_job(name).state;
      ensure(state != UnitState::Active && state != UnitState::Changing,
             name + " does not stay stopped, so its data cannot be copied");
    }
  }

  void start_every_service(const Release& release) {
    for (const ComponentSpec& other : transaction().release.components) {
      if (other.kind == spec().kind)
        units_.attach(other.name, release.find(other.name), ServiceUnits::IfAttached::Start);
    }
  }

  void put_data_back() {
    if (checkpoints_.holds_old_data(transaction())) {
      stop_every_service();
      checkpoints_.restore(transaction());
    }
    start_every_service(installed_release());
  }

  UnitWatch watch_{settings().services, device().systemd, device().clock};
  ServiceUnits units_{settings().state_directory, system(), files(), device().systemd};
  Checkpoints checkpoints_{settings(), system(), files()};
};

ComponentSpec bundle_service(Recipe& recipe) {
  ServiceFields fields;
  if (const Toml* remove = recipe.table().find("remove"); remove != nullptr && remove->flag()) {
    allow_only_keys(recipe.table(), "name, kind, remove");
  } else {
    const Path unit = recipe.file(recipe.required("unit"));
    recipe.add_file(unit.filename(), unit);
    recipe.add_tree("tree", recipe.required("tree"));
  }
  if (const Toml* instances = recipe.table().find("instances")) {
    fields.instances = instances->texts();
    recipe.require_feature(kInstancesFeature);
  }
  return recipe.finish(fields);
}

void validate_service(const ComponentSpec& spec, const Release& /*release*/) {
  const Strings names = spec.file_names();
  if (names.empty()) return;
  ensure(names.size() == 2 && names[1] == "tree", "a service needs 'unit' and 'tree', or 'remove = true'");
  ensure(names[0].ends_with(".service") && !names[0].starts_with("tallyboot-"),
         "the unit's name must end in .service, and not start with tallyboot-");
  ensure(spec.files[0].size <= kMaxSettingsBytes,
         "the unit is larger than 64 KiB; move its bulk into the tree");
  const Strings instances = spec.fields.get<ServiceFields>().instances;
  const bool is_template = names[0].ends_with("@.service");
  ensure(is_template != instances.empty(),
         "a unit such as app@.service needs 'instances', and no other takes them");
  ensure(instances.size() <= kMaxInstances &&
             std::set(instances.begin(), instances.end()).size() == instances.size(),
         format_text("'instances' takes up to {} names, each once", kMaxInstances));
  const auto validate_word = [](std::string_view what, std::string_view word) {
    ensure(is_unit_word(word), format_text("{} is '{}'; use only letters, digits and - _ .", what, word));
    validate_name(what, word);
  };
  validate_word("the unit's name", is_template ? names[0].substr(0, names[0].rfind('@')) : names[0]);
  for (const std::string& instance : instances) validate_word("an instance's name", instance);
}

void start_service(Device& device, const Journal& /*journal*/, const Release& running,
                   const std::string& name) {
  ServiceUnits(device.settings.state_directory, device.system, device.files, device.systemd)
      .attach(name, running.find(name), ServiceUnits::IfAttached::Start);
}

void preinstall_service(ComponentSpec& spec, const FactoryState& factory) {
  unpack_service(spec, factory.files, factory.store, service_directory(factory.state_directory, spec.name),
                 service_directory(factory.state_directory_on_device, spec.name));
}

}  // namespace

extern const ComponentKind kServiceKind{
    .word = "service",
    .stage = Stage::Services,
    .recipe_keys = "unit, tree, instances, remove",
    .bundle = bundle_service,
    .validate = validate_service,
    .make = make_component<ServiceComponent>,
    .fields = known_fields<ServiceFields>,
    .is_removable = true,
    .start_at_boot = start_service,
    .units = service_units,
    .checkpoint = [](const Settings& settings) -> const std::vector<Path>& {
      return settings.services.checkpoint;
    },
    .preinstall = preinstall_service,
};

}  // namespace tally::update
