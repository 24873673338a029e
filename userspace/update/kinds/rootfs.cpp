#include "userspace/update/kinds/rootfs.hpp"

#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/update/root/agent.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/root/kept_etc.hpp"

namespace tally::update {
namespace {

struct RootProgress {
  // The agent gives a root without a kernel of its own one attempt, so the updater counts its tries.
  uint32_t spent_tries = 0;
  // This boot set up the latest further try.
  std::string retry_boot_id;
  // If this is set, the root's layers have become one image with this digest.
  std::string merged;
};

void to_json(Json& json, const RootProgress& progress) {
  json = {{"spentTries", progress.spent_tries}, {"retryBoot", progress.retry_boot_id}};
  if (!progress.merged.empty()) json["merged"] = progress.merged;
}

void from_json(const Json& json, RootProgress& progress) {
  progress = {json.value("spentTries", 0U), json.value("retryBoot", ""), json.value("merged", "")};
}

class RootfsComponent final : public Component,
                              public Bootable,
                              public Seeded,
                              public Recorded,
                              public Repairable {
 public:
  using Component::Component;

  std::vector<SpaceNeed> check() override {
    const std::optional<RootfsFields> installed = root_of(installed_release());
    if (!fields_.base.empty() && !transaction().is_rollback &&
        (!installed || !fields_.fits(installed->root) ||
         installed->verity.has_value() != fields_.verity.has_value())) {
      throw Error(
          format_text("release {} is an increment on another root than {}; install the releases in between, "
                      "or a bundle with the full image",
                      transaction().release.version,
                      installed ? "that of release " + installed_release().version : "this device's own"));
    }
    ensure(fields_.layers.size() <= kMaxVerifiedIncrements + 1,
           format_text("the root has {} increments already; install a full image", kMaxVerifiedIncrements));
    ensure(fields_.verity || !settings().root.requires_verity,
           "this device has require_verity; release the root with verity = true");
    uint64_t bytes = payloads().empty() ? 0 : image().size;
    for (const std::string& layer : fields_.layers) {
      if (layer != image().digest && !is_stored(layer))
        throw Error(roots_.image(layer).string() + " is missing or damaged; install a full image");
      if (needs_merging()) bytes += files().size_of(roots_.image(layer)).value_or(image().size);
    }
    if (kernel() == nullptr) require_agent();
    return {{roots_.image(image().digest), static_cast<int64_t>(bytes)}};
  }

  std::vector<Payload> payloads() const override {
    // A kept release whose layers were merged no longer needs its own image.
    const bool is_layer = !fields_.layers.empty() && fields_.layers.back() == image().digest;
    return is_layer && !is_stored(image().digest) ? spec().files : std::vector<Payload>();
  }

  // A hash tree changes wherever a file has moved, so the device works it out.
  Seeds seeds() override {
    Seeds seeds{files().list(roots_.image(image().digest).parent_path())};
    if (fields_.verity && fields_.verity->data_bytes < image().size) {
      seeds.derive = append_hash_tree;
      seeds.derived_from = fields_.verity->data_bytes;
    }
    return seeds;
  }

  void prepare() override {
    const Path file = roots_.image(image().digest);
    files().make_directories(file.parent_path());
    roots_.protect_images();
    if (fields_.verity) roots_.store_manifest(image().digest, manifest_of(image().digest));
    if (payloads().empty()) {
      files().sync(file.parent_path());
    } else {
      store().unpack_to(image(), file, label("writing"));
    }
    if (needs_merging()) merge();
  }

  void repair() override {
    prepare();
    for (const std::string& layer : fields_.layers) {
      if (!is_stored(layer))
        throw Error(roots_.image(layer).string() +
                    " is damaged, and came with an earlier release; install a new one");
    }
    roots_.forget_broken();
  }

  void start() override {
    roots_.clear_actions();
    Roots roots = roots_.read();
    roots.next = {layers(), paired_boot()};
    roots_.write(roots);
  }

  void launch() override { roots_.set(Action::DoUpdate, fields_.base.empty() ? "full" : "incremental"); }

  // dm-verity checks only the blocks that are read, and an older agent ignores what it does not know.
  void verify() override {
    require_agent();
    if (settings().root.keeps_etc) require_ability(files(), system().root(), Ability::KeepEtc);
    for (const std::string& layer : fields_.verity ? layers() : Layers())
      ensure(is_stored(layer), format_text("a block of image {} has changed", short_digest(layer)));
  }

  // Once its kernel is the only one, the agent must not refuse this root for an earlier `failed`.
  void announce_commit() override {
    if (!roots_.read().next) return;
    KeptEtc(files(), roots_).set_current(layers());
    roots_.set(Action::DoApply, "");
  }

  void apply() override {
    Roots roots = roots_.read();
    if (roots.next) {
      end_trial();
      if (roots_.why_broken(roots.current)) roots.current = roots.previous;
      pair_other_kernels(roots);
      roots.previous = std::exchange(roots.current, roots.next->layers);
      if (roots.previous == roots.current) roots.previous.clear();
      roots.next.reset();
    }
    roots_.write(roots);
    roots_.forget_broken();
    roots_.clear_actions();
  }

  void revert() override {
    if (!roots_.content_of(Action::Failed)) roots_.set(Action::Failed, transaction().cause);
    end_trial();
    device().mounter.unmount(system().path(kNextRoot));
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
    std::vector<Layers> needed{roots.current, roots.previous, running_layers(files(), system().root())};
    for (const auto& [entry, layers] : roots.paired) needed.push_back(layers);
    for (const Release& release : kept) {
      if (const auto own = root_of(release)) needed.push_back(own->layers);
    }
    prune(needed);
  }

  void record_commit(Json& fields, Journal& /*journal*/) const override { fields["layers"] = layers(); }

  bool is_live() override { return running_layers(files(), system().root()) == layers(); }

  std::optional<BootFailure> boot_failure() override {
    if (auto cause = roots_.content_of(Action::Failed)) return BootFailure{*cause};
    if (roots_.content_of(Action::Updated)) return BootFailure{"the machine did not arrive in the new root"};
    const bool was_due =
        paired_boot().empty()
            ? system().boot_id() !=
                  (progress_.spent_tries > 0 ? progress_.retry_boot_id : transaction().boot_id_after_launch)
            : system().identity().matches(paired_boot());
    if (!was_due) return std::nullopt;
    return BootFailure{"the initramfs did not mount the new root; rebuild it with tallyboot's hook"};
  }

  bool try_again() override {
    if (!paired_boot().empty() || roots_.content_of(Action::Failed) != kNeverReportedBack) return false;
    if (progress_.retry_boot_id != system().boot_id()) {
      if (progress_.spent_tries + 1 >= settings().tries) return false;
      progress_ = {progress_.spent_tries + 1, system().boot_id(), progress_.merged};
      store_state(progress_);
      save();
    }
    // With count-always, the root's tries would otherwise use up those of a kernel that works.
    const auto counted = read_report(device().variables).value_or(Report()).counted;
    if (counted && counted->is_every_boot) {
      if (const Expected<BootArea> area = device().open_boot())
        bless(area->volumes, device().variables, EntryState::Good);
    }
    roots_.clear(Action::Updated);
    roots_.clear(Action::Failed);
    return true;
  }

 private:
  const Payload& image() const { return spec().files.front(); }
  bool is_stored(const std::string& layer) const { return store().is_intact(roots_.image(layer), layer); }
  void end_trial() { files().remove(system().path(kTrialMark)); }
  Layers layers() const { return progress_.merged.empty() ? fields_.layers : Layers{progress_.merged}; }
  bool needs_merging() const { return !fields_.verity && fields_.layers.size() > kMaxIncrements + 1; }

  void merge() {
    const Path file = roots_.image("merging");
    files().remove(file);
    device().mounter.merge(fields_.layers, file);
    progress_.merged = digest_of([&](const Sink& sink) { files().read_back(file, sink); });
    files().rename(file, roots_.image(progress_.merged));
    files().sync(file.parent_path());
    store_state(progress_);
  }

  // A lower layer came with an earlier manifest, and so did the root of a rollback.
  std::string manifest_of(const std::string& layer) const {
    std::optional<std::string> text = store().manifest_of(transaction().release.digest);
    if (layer != image().digest || !text || !contains(*text, layer)) text = roots_.manifest_of(layer);
    if (!text) throw Error(roots_.manifest_file(layer).string() + " is missing; install a full image");
    return *text;
  }

  // Throws unless this boot's initramfs could mount the root from cold.
  void require_agent() const {
    if (fields_.format == ImageFormat::Erofs) require_ability(files(), system().root(), Ability::Erofs);
    if (!fields_.verity || !files().exists(system().path(kAgentMark))) return;
    require_ability(files(), system().root(), Ability::Verity);
    const AgentTrust trust = AgentTrust::read(files(), system().path(kAgentReportDirectory));
    for (const std::string& layer : fields_.layers) trust.verify(manifest_of(layer), layer);
  }

  // Returns the entry or the partition that has to boot for this root to be mounted. It is empty if the
  // kernel stays.
  std::string paired_boot() const { return kernel() == nullptr ? "" : kernel()->boot_target(); }

  // Returns the ids of the entries that can boot, in the order in which the loader would try them, or nothing
  // if the ESP is not mounted. A/B partitions bring their own entries, and keep no old ones.
  std::optional<Strings> good_kernels() const {
    const SlotSettings& slots = settings().slots;
    if (!slots.partitions.empty() || !slots.controller.empty()) return Strings();
    const Expected<BootArea> area = device().open_boot();
    if (!area && kernel() == nullptr) return std::nullopt;
    const Catalog catalog = read_catalog(area->volumes, device().variables);
    const std::vector<BootPreference> preferences =
        persistent_preferences(catalog.config, device().variables);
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
    const auto other = std::ranges::find_if(ids, [&](const std::string& id) { return id != own; });
    roots.previous_boot = paired_boot().empty() || other == ids.end() ? "" : *other;
  }

  void prune(const std::vector<Layers>& needed) {
    std::set<std::string> images;
    std::set<std::string> overlays;
    for (const Layers& layers : needed) {
      for (const std::string& layer : layers) images.insert(roots_.image(layer).filename());
      if (!layers.empty()) overlays.insert(layers.back());
    }
    for (const Path& path : files().list(roots_.image(image().digest).parent_path())) {
      if (!images.contains(path.filename())) files().erase(path);
    }
    for (const Path& path : files().list(roots_.manifest_file(image().digest).parent_path())) {
      if (!images.contains(roots_.image(path.filename()).filename())) files().erase(path);
    }
    // What a failed root wrote to /etc stays until the next commit.
    if (is_committed()) KeptEtc(files(), roots_).keep_only(overlays);
    const auto& overlay = settings().root.overlay;
    if (!overlay) return;
    for (const Path& path :
         files().list(data_partition(files(), system().root()) / overlay->relative_path())) {
      if (is_digest(path.filename().native()) && !overlays.contains(path.filename())) files().erase(path);
    }
  }

  RootDirectory roots_{files(), settings().state_directory};
  RootfsFields fields_ = spec().fields.get<RootfsFields>();
  RootProgress progress_ = load_state<RootProgress>();
};

}  // namespace

std::unique_ptr<Component> make_rootfs(ComponentContext context) {
  return make_component<RootfsComponent>(std::move(context));
}

}  // namespace tally::update
