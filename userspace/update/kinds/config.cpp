// Configuration files and certificates, at their own paths in the system. Each payload is one file. A
// component without payloads gives every path back.
#include "shared/unicode.hpp"
#include "userspace/update/kinds/config_files.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/kinds/unit_watch.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kConfigWord = "config";
constexpr uint32_t kMaxConfigMode = 0777;
// A longer name leaves no room for those of the files beside it.
constexpr size_t kMaxConfigNameBytes = 200;

struct ConfigFields {
  // Each payload has a path and a mode.
  Strings paths;
  std::vector<uint32_t> modes;
  // These units are restarted when a file changes, if they run.
  Strings restart;
  // The recipe gives these paths no mode.
  Strings inheriting = {};
};

void to_json(Json& json, const ConfigFields& fields) {
  json = {{"paths", fields.paths}, {"modes", fields.modes}, {"restart", fields.restart}};
  if (!fields.inheriting.empty()) json["inheriting"] = fields.inheriting;
}

void from_json(const Json& json, ConfigFields& fields) {
  fields = {json.value("paths", Strings()), json.value("modes", std::vector<uint32_t>()),
            json.value("restart", Strings()), json.value("inheriting", Strings())};
}

ConfigFields config_in(const Release& release, const std::string& name) {
  const ComponentSpec* spec = release.find(name);
  return spec == nullptr || spec->kind != kConfigWord ? ConfigFields() : spec->fields.get<ConfigFields>();
}

size_t count_claims(const Release& release, const std::string& path) {
  size_t claims = 0;
  for (const ComponentSpec& spec : release.components)
    claims += static_cast<size_t>(std::ranges::count(config_in(release, spec.name).paths, path));
  return claims;
}

// Makes a component's files those of one release.
class ConfigSwitch {
 public:
  ConfigSwitch(Device& device, Store& store)
      : system_(device.system),
        files_(device.files),
        systemd_(device.systemd),
        store_(store),
        progress_(device.progress) {}

  void switch_to(const Release& wanted, const std::string& name, const Journal& journal) {
    const ConfigFields fields = config_in(wanted, name);
    std::set<std::string> units(fields.restart.begin(), fields.restart.end());
    std::vector<ManagedFile> changed;
    for (size_t i = 0; i < fields.paths.size(); ++i) {
      ManagedFile file(files_, progress_, system_.path(fields.paths[i]));
      const FileAccess access{fields.modes.at(i), std::ranges::count(fields.inheriting, fields.paths[i]) > 0};
      if (file.place(store_, wanted.find(name)->files.at(i), access)) changed.push_back(file);
    }
    const auto give_back = [&](const Release& other) {
      const ConfigFields others = config_in(other, name);
      for (const std::string& path : others.paths) {
        ManagedFile file(files_, progress_, system_.path(path));
        if (count_claims(wanted, path) > 0 || !file.give_back()) continue;
        changed.push_back(file);
        units.insert(others.restart.begin(), others.restart.end());
      }
    };
    if (journal.transaction) give_back(journal.transaction->release);
    for (const Release& kept : journal.kept) give_back(kept);

    if (changed.empty()) return;
    for (const std::string& unit : meant_to_run({units.begin(), units.end()}))
      systemd_.queue(UnitJob::Restart, unit);
    for (ManagedFile& file : changed) file.confirm();
  }

  // A failed unit is among them, since the files may be what made it fail.
  Strings meant_to_run(Strings units) const {
    std::erase_if(units, [&](const std::string& unit) {
      const UnitState state = systemd_.unit(unit).state;
      return state == UnitState::Inactive || state == UnitState::Missing || state == UnitState::Masked;
    });
    return units;
  }

 private:
  const RunningSystem& system_;
  FileSystem& files_;
  ServiceManager& systemd_;
  Store& store_;
  Progress& progress_;
};

class ConfigComponent final : public Component, public Prerequisite {
 public:
  using Component::Component;

  std::vector<SpaceNeed> check() override {
    if (!fields_.restart.empty()) device().systemd.userspace_start();
    std::vector<SpaceNeed> needs;
    for (size_t i = 0; i < fields_.paths.size(); ++i) {
      const Path path = system().path(fields_.paths[i]);
      ensure(count_claims(transaction().release, fields_.paths[i]) == 1,
             fields_.paths[i] + " belongs to another component already");
      ensure(!files().exists(path / "."), fields_.paths[i] + " is a directory; name a file in it");
      needs.push_back({path.parent_path(), static_cast<int64_t>(spec().files[i].size)});
    }
    return needs;
  }

  void start() override {}

  // With a reboot to come, the files must not meet the old kernel or root.
  void place() override {
    if (!needs_reboot(transaction())) switch_to(transaction().release);
  }

  void verify() override {
    switch_to(transaction().release);
    watch_.verify(switch_.meant_to_run(fields_.restart));
  }

  void revert() override {
    if (!needs_reboot(transaction())) switch_to(installed_release());
  }

  void finish(const std::vector<Release>& kept) override {
    if (change().starts > 0) switch_to(kept.empty() ? Release() : kept.front());
  }

 private:
  void switch_to(const Release& release) { switch_.switch_to(release, spec().name, journal()); }

  ConfigSwitch switch_{device(), store()};
  UnitWatch watch_{settings().services, device().systemd, device().clock};
  ConfigFields fields_ = spec().fields.get<ConfigFields>();
};

uint32_t config_mode(const Toml& table, const Path& source) {
  const Toml* value = table.find("mode");
  // Nobody gets to read the file who cannot read its source.
  if (value == nullptr)
    return 0600 | (static_cast<uint32_t>(std::filesystem::status(source).permissions()) & 0044);
  const std::string text = value->is_text() ? value->text() : "";
  if (text.size() < 3 || text.size() > 4 || text.find_first_not_of("01234567") != std::string::npos)
    value->reject(R"('mode' needs octal digits in quotes, such as "0600")");
  return static_cast<uint32_t>(std::stoul(text, nullptr, 8));
}

ComponentSpec bundle_config(Recipe& recipe) {
  recipe.require_feature(kConfigWord);
  const Toml& table = recipe.table();
  ConfigFields fields;
  if (const Toml* remove = table.find("remove"); remove != nullptr && remove->flag()) {
    allow_only_keys(table, "name, kind, remove");
    return recipe.finish(fields);
  }
  const Toml* files = table.find("file");
  if (files == nullptr || files->tables().empty())
    table.reject("it has no file; add a [[component.file]] with 'source' and 'path'");
  for (const Toml& file : files->tables()) {
    allow_only_keys(file, "source, path, mode");
    const Path source = recipe.file(required_key(file, "source"));
    recipe.add_file(source.filename(), source);
    fields.paths.push_back(required_key(file, "path").text());
    fields.modes.push_back(config_mode(file, source));
    if (file.find("mode") == nullptr) fields.inheriting.push_back(fields.paths.back());
  }
  if (const Toml* units = table.find("restart")) fields.restart = units->texts();
  return recipe.finish(fields);
}

void validate_config(const ComponentSpec& spec, const Release& release) {
  const auto fields = spec.fields.get<ConfigFields>();
  ensure(fields.paths.size() == spec.files.size() && fields.modes.size() == spec.files.size(),
         "each file needs a path and a mode");
  for (const std::string& text : fields.paths) {
    const Path path = text;
    ensure(path.is_absolute() && path.lexically_normal().native() == text && printable(text) == text &&
               is_file_name(path.filename().native()) &&
               path.filename().native().size() <= kMaxConfigNameBytes,
           format_text("'path' is '{}'; give a file's full path, such as /etc/app/app.conf", text));
    ensure(!text.starts_with(std::string(kConfigDirectory) + "/"),
           text + " is the updater's own, which could not undo a fault in it; ship it in a root image");
    ensure(count_claims(release, text) == 1, text + " is named twice");
  }
  for (const uint32_t mode : fields.modes) ensure(mode <= kMaxConfigMode, "'mode' goes up to 0777");
  for (const std::string& unit : fields.restart) {
    ensure(
        contains(unit, ".") && !unit.starts_with("tallyboot-") && is_file_name(unit) && !contains(unit, " "),
        format_text("'restart' has '{}'; name a unit that is not tallyboot's, such as app.service", unit));
  }
}

// A root's overlay may have lost the files, and a fallback needs those of its own release.
void place_config(Device& device, const Journal& journal, const Release& running, const std::string& name) {
  Store store(device.files, device.progress, device.settings.state_directory);
  ConfigSwitch(device, store).switch_to(running, name, journal);
}

}  // namespace

extern const ComponentKind kConfigKind{
    .word = kConfigWord,
    .stage = Stage::Services,
    .recipe_keys = "file, restart, remove",
    .bundle = bundle_config,
    .validate = validate_config,
    .make = make_component<ConfigComponent>,
    .fields = known_fields<ConfigFields>,
    .is_removable = true,
    .start_at_boot = place_config,
    // Each boot takes the files from the store.
    .preinstall = [](ComponentSpec&, const FactoryState&) {},
};

}  // namespace tally::update
