// A root image, full or incremental, which the agent in the initramfs or a soft reboot mounts. The one
// payload is "image". An increment may name the full image too, for a device that it does not fit.
#include "userspace/boot/forecast.hpp"
#include "userspace/update/components/kind.hpp"
#include "userspace/update/root/agent.hpp"
#include "userspace/update/root/root_image.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kRootfsWord = "rootfs";

struct RootfsFields {
  // This digest names the root that results from the image.
  std::string root;
  // For an increment, this names the root that it fits.
  std::string base;
  // The device adds the digests of all images that make up the root.
  Layers layers = {};
  // For an increment in a manifest, this is the full image of the same root.
  std::optional<Payload> full = std::nullopt;
};

void to_json(Json& json, const RootfsFields& fields) {
  json = {{"root", fields.root}};
  if (!fields.base.empty()) json["base"] = fields.base;
  if (!fields.layers.empty()) json["layers"] = fields.layers;
  if (fields.full) json["full"] = *fields.full;
}

void from_json(const Json& json, RootfsFields& fields) {
  fields = {json.value("root", ""), json.value("base", ""), json.value("layers", Layers())};
  if (json.contains("full")) fields.full = json.at("full").get<Payload>();
}

// The agent gives a root without a kernel of its own one attempt, so the updater counts its tries.
struct RootTries {
  uint32_t spent = 0;
  // This boot set up the latest further try.
  std::string boot_id;
};

void to_json(Json& json, const RootTries& tries) {
  json = {{"spentTries", tries.spent}, {"retryBoot", tries.boot_id}};
}

void from_json(const Json& json, RootTries& tries) {
  tries = {json.value("spentTries", 0U), json.value("retryBoot", "")};
}

// Returns nothing if the release has no root image.
std::optional<RootfsFields> root_of(const Release& release) {
  const ComponentSpec* spec = release.find_kind(kRootfsWord);
  return spec == nullptr ? std::nullopt : std::optional(spec->fields.get<RootfsFields>());
}

class RootfsComponent final : public Component {
 public:
  RootfsComponent(ComponentContext context, const Settings& settings, const RunningSystem& system,
                  FileSystem& files, Variables& variables, RootMounter& mounter, OpenBootArea open_boot)
      : Component(std::move(context)),
        settings_(settings),
        system_(system),
        files_(files),
        variables_(variables),
        mounter_(mounter),
        open_boot_(std::move(open_boot)),
        roots_(files, settings.state_directory) {}

  std::vector<SpaceNeed> check() override {
    const std::optional<RootfsFields> installed = root_of(installed_release());
    if (!fields_.base.empty() && !transaction().is_rollback &&
        (!installed || installed->root != fields_.base)) {
      throw Error(
          format_text("release {} is an increment on another root than {}; install the releases in between, "
                      "or a bundle with the full image",
                      transaction().release.version,
                      installed ? "that of release " + installed_release().version : "this device's own"));
    }
    if (fields_.layers.size() > kMaxIncrements + 1)
      throw Error("the root has " + decimal(kMaxIncrements) + " increments already; install a full image");
    for (const std::string& layer : fields_.layers) {
      if (layer != image().digest && !is_stored(layer))
        throw Error(roots_.image(layer).string() + " is missing or damaged; install a full image");
    }
    return {{roots_.image(image().digest),
             payloads().empty() ? 0 : static_cast<int64_t>(spec().unpacked_bytes())}};
  }

  std::vector<Payload> payloads() const override {
    return is_stored(image().digest) ? std::vector<Payload>() : spec().files;
  }

  void prepare() override {
    const Path file = roots_.image(image().digest);
    files_.make_directories(file.parent_path());
    roots_.protect_images();
    if (is_stored(image().digest)) return files_.sync(file.parent_path());
    store().unpack_to(image(), file, label("writing"));
  }

  void repair() override {
    prepare();
    for (const std::string& layer : fields_.layers) {
      if (!is_stored(layer))
        throw Error(roots_.image(layer).string() +
                    " is damaged, and came with an earlier release; install a new one");
    }
  }

  void start() override {
    roots_.clear_actions();
    Roots roots = roots_.read();
    roots.next = {fields_.layers, paired_boot()};
    roots_.write(roots);
  }

  void launch() override { roots_.set(Action::DoUpdate, fields_.base.empty() ? "full" : "incremental"); }

  // Once its kernel is the only one, the agent must not refuse this root for an earlier `failed`.
  void announce_commit() override {
    if (roots_.read().next) roots_.set(Action::DoApply, "");
  }

  void apply() override {
    Roots roots = roots_.read();
    if (roots.next) {
      end_trial();
      pair_other_kernels(roots);
      roots.previous = std::exchange(roots.current, roots.next->layers);
      roots.next.reset();
    }
    roots_.write(roots);
    roots_.clear_actions();
  }

  void revert() override {
    if (!roots_.content_of(Action::Failed)) roots_.set(Action::Failed, transaction().cause);
    end_trial();
    mounter_.unmount(system_.path(kNextRoot));
  }

  void finish(const std::vector<Release>& kept) override {
    Roots roots = roots_.read();
    if (change().starts > 0) {
      roots.next.reset();
      if (const auto ids = good_kernels())
        std::erase_if(roots.paired, [&](const auto& pair) {
          return std::count(ids->begin(), ids->end(), pair.first) == 0;
        });
      roots_.write(roots);
      roots_.clear_actions();
    }
    std::vector<Layers> needed{roots.current, roots.previous, running_layers(files_, system_.root())};
    for (const auto& [entry, layers] : roots.paired) needed.push_back(layers);
    for (const Release& release : kept) {
      if (const auto own = root_of(release)) needed.push_back(own->layers);
    }
    prune(needed);
  }

  bool is_live() override { return running_layers(files_, system_.root()) == fields_.layers; }

  std::optional<std::string> boot_failure() override {
    if (auto cause = roots_.content_of(Action::Failed)) return cause;
    if (roots_.content_of(Action::Updated)) return "the machine did not arrive in the new root";
    const bool was_due =
        paired_boot().empty()
            ? system_.boot_id() != (tries_.spent > 0 ? tries_.boot_id : transaction().boot_id_after_launch)
            : system_.identity().matches(paired_boot());
    if (!was_due) return std::nullopt;
    return "the initramfs did not mount the new root; rebuild it with tallyboot's hook";
  }

  bool try_again() override {
    if (!paired_boot().empty() || roots_.content_of(Action::Failed) != kNeverReportedBack) return false;
    if (tries_.boot_id != system_.boot_id()) {
      if (tries_.spent + 1 >= settings_.tries) return false;
      tries_ = {tries_.spent + 1, system_.boot_id()};
      store_state(tries_);
      save();
    }
    roots_.clear(Action::Updated);
    roots_.clear(Action::Failed);
    return true;
  }

 private:
  const Payload& image() const { return spec().files.front(); }
  bool is_stored(const std::string& layer) const { return store().is_intact(roots_.image(layer), layer); }
  void end_trial() { files_.remove(system_.path(kTrialMark)); }

  // Returns the entry or the partition that has to boot for this root to be mounted. It is empty if the
  // kernel stays.
  std::string paired_boot() const { return kernel() == nullptr ? "" : kernel()->boot_target(); }

  // Returns the ids of the entries that can boot, in the order in which the loader would try them, or nothing
  // if the ESP is not mounted. A/B partitions bring their own entries, and keep no old ones.
  std::optional<Strings> good_kernels() const {
    const SlotSettings& slots = settings_.slots;
    if (!slots.partitions.empty() || !slots.controller.empty()) return Strings();
    const Expected<BootArea> area = open_boot_();
    if (!area && kernel() == nullptr) return std::nullopt;
    const Catalog catalog = read_catalog(area->volumes, variables_);
    const std::vector<BootPreference> preferences = persistent_preferences(catalog.config, variables_);
    Strings ids;
    for (const BootForecast::Step& step : forecast_boot(catalog, area->volumes, preferences).steps) {
      if (step.entry->is_kernel() && !step.entry->is_bad()) ids.push_back(lower_case(step.entry->id));
    }
    return ids;
  }

  // Records the root that each other kernel last ran with, which it gets if the loader ever falls back to it.
  void pair_other_kernels(Roots& roots) const {
    const Strings ids = good_kernels().value_or(Strings());
    const std::string own = !paired_boot().empty() || ids.empty() ? paired_boot() : ids.front();
    for (const std::string& id : ids) roots.paired.emplace(id, roots.current);
    roots.paired.erase(own);
  }

  void prune(const std::vector<Layers>& needed) {
    std::set<std::string> images;
    std::set<std::string> overlays;
    for (const Layers& layers : needed) {
      for (const std::string& layer : layers) images.insert(roots_.image(layer).filename());
      if (!layers.empty()) overlays.insert(layers.back());
    }
    for (const Path& path : files_.list(roots_.image(image().digest).parent_path())) {
      if (!images.contains(path.filename())) files_.erase(path);
    }
    const auto& overlay = settings_.root.overlay;
    if (!overlay) return;
    for (const Path& path : files_.list(data_partition(files_, system_.root()) / overlay->relative_path())) {
      if (is_digest(path.filename().native()) && !overlays.contains(path.filename())) files_.erase(path);
    }
  }

  const Settings& settings_;
  const RunningSystem& system_;
  FileSystem& files_;
  Variables& variables_;
  RootMounter& mounter_;
  OpenBootArea open_boot_;
  RootDirectory roots_;
  RootfsFields fields_ = spec().fields.get<RootfsFields>();
  RootTries tries_ = load_state<RootTries>();
};

ComponentSpec bundle_rootfs(Recipe& recipe) {
  const Toml& table = recipe.table();
  const Toml* image = table.find("image");
  const Toml* tree = table.find("tree");
  if ((image == nullptr) == (tree == nullptr)) table.reject("a root needs either 'image' or 'tree'");
  RootSources sources{image != nullptr ? recipe.file(*image) : recipe.directory(*tree)};
  if (const Toml* base = table.find("base")) sources.base = recipe.existing_path(*base, base->text());
  if (const Toml* compression = table.find("compression")) sources.compression = compression->text();
  const Toml* full = table.find("full");
  if (full != nullptr && !sources.base) full->reject("'full' is for an increment; add 'base', or remove it");
  const bool adds_full_image = sources.base && (full == nullptr || full->flag());
  if (recipe.pass() == Recipe::Pass::Rehearsal) {
    recipe.add_file("image", sources.root);
    return recipe.finish(RootfsFields{digest_of(""), ""});
  }
  const RootImage root(sources);
  recipe.add_file("image", root.file());
  RootfsFields fields{root.digest(), root.base_digest()};
  sources.base.reset();
  if (adds_full_image) fields.full = recipe.pack_file("image", RootImage(sources).file());
  return recipe.finish(fields);
}

void validate_rootfs(const ComponentSpec& spec, const Release& /*release*/) {
  const auto fields = spec.fields.get<RootfsFields>();
  ensure(spec.file_names() == Strings{"image"} && is_digest(fields.root) &&
             (fields.base.empty() || is_digest(fields.base)),
         "a root needs an 'image' or a 'tree'");
  if (fields.full) validate_payload(*fields.full);
}

std::unique_ptr<Component> make_rootfs(ComponentContext context, Device& device) {
  return std::make_unique<RootfsComponent>(std::move(context), device.settings, device.system, device.files,
                                           device.variables, device.mounter, device.open_boot);
}

// A full image and an increment may well give the same root.
bool is_same_root(const ComponentSpec& installed, const ComponentSpec& wanted) {
  return installed.fields.get<RootfsFields>().root == wanted.fields.get<RootfsFields>().root;
}

void add_layers(ComponentSpec& spec, const Release& installed) {
  auto fields = spec.fields.get<RootfsFields>();
  const std::optional<RootfsFields> base = root_of(installed);
  fields.layers = base && !fields.base.empty() ? base->layers : Layers();
  fields.layers.push_back(spec.files.front().digest);
  fields.full.reset();
  spec.fields = fields;
}

bool use_full_image(ComponentSpec& spec) {
  const auto fields = spec.fields.get<RootfsFields>();
  if (!fields.full) return false;
  spec.files = {*fields.full};
  spec.fields = RootfsFields{fields.root, ""};
  return true;
}

bool is_root_running(Device& device, const ComponentSpec& spec) {
  return spec.fields.get<RootfsFields>().layers == running_layers(device.files, device.system.root());
}

// Release 0.1.0 left its images open to every user.
void protect_root_images(Device& device, const Journal& /*journal*/, const Release& /*running*/,
                         const std::string& /*name*/) {
  RootDirectory(device.files, device.settings.state_directory).protect_images();
}

Strings find_root_drift(Device& device, const Journal& journal) {
  const ComponentSpec* root = journal.installed().find_kind(kRootfsWord);
  if (root == nullptr || is_root_running(device, *root)) return {};
  return {format_text("the running root is not that of release {}; the loader or the initramfs fell back",
                      journal.installed().version)};
}

}  // namespace

extern const ComponentKind kRootfsKind{
    .word = kRootfsWord,
    .stage = Stage::Root,
    .recipe_keys = "image, tree, base, full, compression",
    .bundle = bundle_rootfs,
    .validate = validate_rootfs,
    .make = make_rootfs,
    .fields = known_fields<RootfsFields>,
    .reboot_need = [](const ComponentChange&) { return RebootNeed::Soft; },
    .keeps_payloads = false,
    .is_unchanged = is_same_root,
    .complete = add_layers,
    .fall_back = use_full_image,
    .is_running = is_root_running,
    .start_at_boot = protect_root_images,
    .find_drift = find_root_drift,
};

}  // namespace tally::update
