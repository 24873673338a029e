// A kernel or a unified kernel image, installed as the counted entry update-N.conf with its files in
// /tallyboot/N. The payloads are "uki" alone, or "linux" followed by any "devicetree" and each "initrd".
// Only a rollback has a component without payloads, which goes back to an entry that is not the updater's.
#include "shared/order.hpp"
#include "shared/unicode.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/entries/entry_writer.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/entries/kernels.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/trial/retrial.hpp"
#include "userspace/update/kinds/entry_removal.hpp"
#include "userspace/update/kinds/initramfs_modules.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/kinds/own_entries.hpp"

namespace tally::update {
namespace {

// The device adds this field to an installed component, with the id of its entry.
constexpr const char* kInstalledAs = "installedAs";
// This is kept free for directories and partly used clusters, and so that the loader can still rename.
constexpr int64_t kSpareBootBytes = int64_t{1024} * 1024;

struct EntryFields {
  // Without options, a plain kernel takes over those of the fallback, and a unified image uses its own.
  std::optional<std::string> options;
  std::optional<Strings> watchdog_modules;
};

void to_json(Json& json, const EntryFields& fields) {
  json = Json::object();
  if (fields.options) json["options"] = *fields.options;
  if (fields.watchdog_modules) json["watchdogModules"] = *fields.watchdog_modules;
}

void from_json(const Json& json, EntryFields& fields) {
  if (json.contains("options")) fields.options = json.at("options").get<std::string>();
  if (json.contains("watchdogModules")) fields.watchdog_modules = json.at("watchdogModules").get<Strings>();
}

// These are chosen in `prepare`.
struct EntryIds {
  std::string fresh;
  // This entry was running before, and stays as the fallback.
  std::string fallback;
};

void to_json(Json& json, const EntryIds& ids) {
  json = {{"target", ids.fresh}, {"previous", ids.fallback}};
}

void from_json(const Json& json, EntryIds& ids) {
  ids = {json.value("target", ""), json.value("previous", "")};
}

class EntryComponent final : public Component, public Bootable, public Recorded {
 public:
  using Component::Component;

  std::vector<SpaceNeed> check() override {
    const BootArea area = device().open_boot().value();
    Catalog catalog = read_catalog(area.volumes, device().variables);
    const std::string id = own_.next_id(transaction().serial, catalog, area);
    std::vector<Problem> problems;
    const EntryName name = name_for(id);
    const EntryFile file{area.partition, std::string(kEntriesDirectory), name.file_name(), name};
    Entry entry =
        require(parse_entry(file, entry_text(describe_entry(id, fallback_in(catalog, area))), problems),
                "the entry is unusable");

    int64_t bytes = static_cast<int64_t>(spec().unpacked_bytes()) + kSpareBootBytes;
    for (const EntryFile* old : catalog.files()) {
      if (!has_failed(*old) || !own_.includes(old->name.id(), catalog, area)) continue;
      for (const Path& path : files().list(on_disk(area, kernel_directory(old->name.id()))))
        bytes -= static_cast<int64_t>(files().size_of(path).value_or(0));
    }
    catalog.entries.push_back(std::move(entry));
    sort_entries(catalog.entries);
    require_first(catalog, id);
    return {{area.root, bytes}};
  }

  void prepare() override {
    const BootArea area = device().open_boot().value();
    Catalog catalog = EntryEditor(area.volumes, device().variables).catalog();
    ids_ = {own_.next_id(transaction().serial, catalog, area), fallback_in(catalog, area).id};
    store_state(ids_);
  }

  void start() override {
    const BootArea area = device().open_boot().value();
    own_.prune(area, [&](const EntryFile& file) { return has_failed(file); });
    own_.claim(ids_.fresh, area);
    for (size_t i = 0; i < spec().files.size(); ++i)
      store().unpack_to(spec().files[i], on_disk(area, path_of(ids_.fresh, i)), label("writing"),
                        Placement().permissions);
  }

  void launch() override {
    const BootArea area = device().open_boot().value();
    Catalog catalog = EntryEditor(area.volumes, device().variables).catalog();
    const Path directory = on_disk(area, kEntriesDirectory);
    files().make_directories(directory);
    if (file_with_id(catalog, ids_.fresh) != nullptr) return files().sync(directory);
    const std::string path = format_text("{}/{}", kEntriesDirectory, name_for(ids_.fresh).file_name());
    forget_nvram_count(catalog, path, device().variables);
    files().replace(on_disk(area, path), entry_text(describe_entry(ids_.fresh, fallback_in(catalog, area))));
  }

  void verify() override {
    if (!is_live()) return;
    const BootArea area = device().open_boot().value();
    Catalog catalog = read_catalog(area.volumes, device().variables);
    const auto booted = BootedTry::read(device().variables);
    if (booted && booted->locate(catalog) != nullptr &&
        bless_state(catalog, device().variables) == BlessState::Bad)
      throw Error(ids_.fresh + " was marked bad");
  }

  void apply() override {
    const BootArea area = device().open_boot().value();
    EntryEditor editor(area.volumes, device().variables);
    editor.mark_good(editor.find(ids_.fresh));
    files().sync(on_disk(area, kEntriesDirectory));
  }

  void revert() override {
    const BootArea area = device().open_boot().value();
    EntryEditor editor(area.volumes, device().variables);
    EntryFile* file = file_with_id(editor.catalog(), ids_.fresh);
    if (file == nullptr) return;
    editor.mark_bad(*file);
    files().sync(on_disk(area, kEntriesDirectory));
  }

  void finish(const std::vector<Release>& /*kept*/) override {
    if (change().starts == 0) return;
    // A bad entry is still the loader's last resort, and must not be once its root is gone.
    const bool had_root = changes_stage(transaction(), Stage::Root);
    own_.prune(device().open_boot().value(), [&](const EntryFile& file) {
      const bool is_new = equal_any_case(file.name.id(), ids_.fresh);
      return is_committed() ? !is_new && !equal_any_case(file.name.id(), ids_.fallback) : is_new && had_root;
    });
  }

  void record_commit(Json& fields, Journal& /*journal*/) const override { fields[kInstalledAs] = ids_.fresh; }

  bool is_counted_by_loader() const override { return true; }
  std::string boot_target() override { return ids_.fresh; }
  bool is_live() override { return system().identity().matches(ids_.fresh); }

  std::optional<BootFailure> boot_failure() override {
    Catalog catalog = read_catalog(device().open_boot().value().volumes, device().variables);
    const EntryFile* file = file_with_id(catalog, ids_.fresh);
    if (file == nullptr) return BootFailure{ids_.fresh + " is gone from the boot partition"};
    const auto& counter = file->name.counter;
    if (!counter || (counter->done == 0 && counter->left > 0)) return std::nullopt;
    if (const auto record = device().explain_failure(ids_.fresh))
      return BootFailure{describe(*record), record->checks};
    return BootFailure{"the loader fell back from " + ids_.fresh};
  }

 private:
  EntryName name_for(const std::string& id) const {
    return EntryName::parse(id).with(Counter::fresh(settings().tries));
  }

  std::string path_of(const std::string& id, size_t index) const {
    return format_text("{}/{}{}", kernel_directory(id), spec().files[index].name,
                       index == 0 ? "" : "-" + decimal(index));
  }

  bool has_failed(const EntryFile& file) const {
    return update_number(file.name.id()) && file.name.state() == EntryState::Bad;
  }

  // Returns the running entry if it is good, or else the best one that is.
  const Entry& fallback_in(const Catalog& catalog, const BootArea& area) const {
    const Entry* best = nullptr;
    const BootIdentity booted = system().identity();
    for (const Entry& entry : catalog.entries) {
      const bool is_good = entry.is_kernel() && entry.state() == EntryState::Good &&
                           check_files(entry, area.volumes[entry.file.partition]);
      if (is_good && (best == nullptr || booted.matches(entry.id))) best = &entry;
    }
    if (best == nullptr)
      throw Error(
          "there is no good entry to fall back to; wait for this boot's blessing, or use 'tallyctl mark'");
    return *best;
  }

  Entry describe_entry(const std::string& id, const Entry& fallback) const {
    const auto fields = spec().fields.get<EntryFields>();
    Entry entry;
    entry.title = "Release " + transaction().release.version;
    entry.sort_key = kUpdaterSortKey;
    entry.version = decimal(*update_number(id));
    if (fields.watchdog_modules)
      entry.watchdogs = watchdogs_for(*fields.watchdog_modules, secure_boot_is_on(device().variables));
    for (size_t i = 0; i < spec().files.size(); ++i)
      add_entry_file(entry, spec().files[i].name, path_of(id, i));
    // Options would replace those that are built into an image.
    const bool is_uki = entry.kind == EntryKind::Uki;
    if (!is_uki && !fields.options && fallback.kind != EntryKind::Linux)
      throw Error(fallback.id + " has no options to take over; give the component its own 'options'");
    entry.options = fields.options.value_or(is_uki ? "" : fallback.options);
    return entry;
  }

  void require_first(const Catalog& catalog, const std::string& id) const {
    const std::vector<BootPreference> preferences =
        persistent_preferences(catalog.config, device().variables);
    const Entry& first = catalog.entries[make_plan(catalog, preferences).at(0).entry];
    if (first.id == id) return;
    for (const BootPreference& preference : preferences) {
      if (matches(preference.pattern, first))
        throw Error(format_text(
            "{} asks for '{}', so a new entry would never boot; clear that, or make it 'update-*'",
            preference.source, preference.pattern));
    }
    throw Error(first.id + " would still come first; change its sort-key, or set the default to 'update-*'");
  }

  OwnEntries own_{device()};
  EntryIds ids_ = load_state<EntryIds>();
};

std::optional<Strings> find_watchdog_modules(const Recipe& recipe, const Toml* uki,
                                             const std::vector<Path>& initrds) try {
  if (uki == nullptr) return watchdog_modules_in(join_initrds(initrds));
  return watchdog_modules_in(
      std::string(Authenticode(read_program(recipe.file(*uki)).value()).section(".initrd")));
} catch (const Error&) {
  // A file may be too large to look into. The entry then says nothing.
  return std::nullopt;
}

ComponentSpec bundle_entry(Recipe& recipe) {
  const Toml& table = recipe.table();
  for (const char* key : {"linux", "uki", "devicetree"}) {
    if (const Toml* value = table.find(key)) recipe.add_file(key, recipe.file(*value));
  }
  const Toml* uki = table.find("uki");
  if (uki != nullptr && identify_image(recipe.file(*uki)) != ImageKind::Uki)
    uki->reject("this is no unified kernel image; use 'linux' for a plain kernel");
  std::vector<Path> initrds;
  if (const Toml* value = table.find("initrd")) {
    for (const std::string& name : value->text_or_texts())
      recipe.add_file("initrd", initrds.emplace_back(recipe.file(*value, name)));
  }
  EntryFields fields;
  if (const Toml* value = table.find("options")) fields.options = value->text();
  if (recipe.pass() == Recipe::Pass::Packing)
    fields.watchdog_modules = find_watchdog_modules(recipe, uki, initrds);
  return recipe.finish(fields);
}

void validate_entry(const ComponentSpec& spec, const Release& /*release*/) {
  const Strings names = spec.file_names();
  const auto is_extra = [](const std::string& name) { return name == "initrd" || name == "devicetree"; };
  const bool is_kernel =
      !names.empty() && names[0] == "linux" && std::all_of(names.begin() + 1, names.end(), is_extra);
  ensure(is_kernel || names == Strings{"uki"},
         "an entry needs either 'linux', with any 'initrd', or 'uki' alone");
  const std::string options = spec.fields.get<EntryFields>().options.value_or("");
  ensure(printable(options) == options, "'options' must be one line, without tabs");
}

std::unique_ptr<Component> make_entry(ComponentContext context) {
  const auto make = context.spec.files.empty() ? make_entry_removal : make_component<EntryComponent>;
  return make(std::move(context));
}

// The watchdog modules follow from the files, and a device may have installed those without knowing of them.
bool is_same_entry(const ComponentSpec& installed, const ComponentSpec& wanted) {
  return installed.fields.get<EntryFields>().options == wanted.fields.get<EntryFields>().options &&
         std::ranges::equal(installed.files, wanted.files, [](const Payload& one, const Payload& other) {
           return one.name == other.name && one.digest == other.digest;
         });
}

// Where the loader or the journal names no entry, nothing speaks against it.
bool is_entry_running(Device& device, const ComponentSpec& spec) {
  const std::string id = spec.fields.value(kInstalledAs, "");
  const BootIdentity booted = device.system.identity();
  return id.empty() || booted.entry.empty() || booted.matches(id);
}

}  // namespace

extern const ComponentKind kEntryKind{
    .word = "entry",
    .stage = Stage::Boot,
    .recipe_keys = "linux, initrd, devicetree, uki, options",
    .bundle = bundle_entry,
    .validate = validate_entry,
    .make = make_entry,
    .fields = known_fields<EntryFields>,
    .reboot_need = [](const ComponentChange&) { return RebootNeed::Full; },
    .is_removable = true,
    .is_unchanged = is_same_entry,
    .is_running = is_entry_running,
    .preinstall = [](ComponentSpec& spec, const FactoryState&) { spec.fields[kInstalledAs] = kFactoryEntry; },
};

}  // namespace tally::update
