// A root image, full or incremental. The agent in the initramfs, or a soft reboot, mounts it.
#include "userspace/boot/outlook.hpp"
#include "userspace/update/components/component.hpp"

namespace tally::update {
namespace {

class RootfsComponent final : public Component {
 public:
  explicit RootfsComponent(Job job)
      : Component(std::move(job)), roots_(files_, job_.device.settings.state_directory) {}

  Needs check() override {
    const Spec* installed = job_.journal.installed().find(Kind::Rootfs);
    if (!spec().base.empty() && !job_.transaction.is_rollback &&
        (installed == nullptr || installed->root != spec().base)) {
      throw Error(
          concat({"this increment fits the root ", spec().base, ", and the device has ",
                  installed == nullptr ? "no root image" : installed->root, "; install a full image"}));
    }
    if (spec().layers.size() > kMaxIncrements + 1)
      throw Error("the root has " + decimal(kMaxIncrements) + " increments already; install a full image");
    for (const std::string& layer : spec().layers) {
      if (layer != image().digest && !files_.exists(roots_.image(layer)))
        throw Error(roots_.image(layer).string() + " is missing; install a full image");
    }
    if (job_.transaction.change_of(Kind::Partition) != nullptr && job_.device.identity().partition.empty())
      throw Error("a root can follow a partition only if the loader sets LoaderDevicePartUUID");
    return {{roots_.image(image().digest), payloads().empty() ? 0 : unpacked_bytes()}};
  }

  std::vector<Payload> payloads() const override {
    return files_.exists(roots_.image(image().digest)) ? std::vector<Payload>() : spec().files;
  }

  void prepare() override {
    const Path file = roots_.image(image().digest);
    if (files_.exists(file)) return files_.sync(file.parent_path());
    job_.store.place(image(), file, label("writing"));
  }

  void start() override {
    roots_.clear_actions();
    Roots roots = roots_.read();
    roots.next = {spec().layers, paired_boot()};
    roots_.write(roots);
  }

  void launch() override { roots_.set(Action::DoUpdate, spec().base.empty() ? "full" : "incremental"); }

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
    if (!roots_.content_of(Action::Failed)) roots_.set(Action::Failed, job_.transaction.cause);
    end_trial();
    job_.device.mounter.unmount(job_.device.in_system(kNextRoot));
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
    std::vector<Layers> needed{roots.current, roots.previous,
                               running_layers(files_, job_.device.system_root)};
    for (const auto& [entry, layers] : roots.paired) needed.push_back(layers);
    for (const Release& release : kept) {
      if (const Spec* own = release.find(Kind::Rootfs)) needed.push_back(own->layers);
    }
    prune(needed);
  }

  RebootNeed reboot_need() const override { return RebootNeed::Userspace; }
  bool is_live() override { return running_layers(files_, job_.device.system_root) == spec().layers; }

  std::optional<std::string> failure() override {
    if (auto cause = roots_.content_of(Action::Failed)) return cause;
    if (roots_.content_of(Action::Updated)) return "the machine did not arrive in the new root";
    const bool was_due =
        paired_boot().empty() ? has_had_its_boot() : job_.device.identity().matches(paired_boot());
    if (!was_due) return std::nullopt;
    return "the initramfs did not mount the new root; rebuild it with tallyboot's hook";
  }

 private:
  const Payload& image() const { return spec().files.front(); }
  void end_trial() { files_.remove(job_.device.in_system(kTrialMark)); }

  // What has to boot for this root to be mounted; empty if the kernel stays.
  std::string paired_boot() const {
    if (const Change* entry = job_.transaction.change_of(Kind::Entry)) return entry->target;
    const Change* partition = job_.transaction.change_of(Kind::Partition);
    return partition == nullptr ? "" : job_.device.open_slots()->uuid_of(partition->target == "1" ? 1 : 0);
  }

  // In the order in which the loader would try them. A/B partitions bring their own entries, and keep no old
  // ones.
  std::optional<Strings> good_kernels() const {
    const SlotSettings& slots = job_.device.settings.slots;
    if (!slots.partitions.empty() || !slots.controller.empty()) return Strings();
    try {
      const BootArea area = job_.device.open_boot();
      const Catalog catalog = read_catalog(area.volumes, job_.device.variables);
      const std::vector<Wish> wishes = lasting_wishes(catalog.config, job_.device.variables);
      Strings ids;
      for (const Outlook::Step& step : look_ahead(catalog, area.volumes, wishes).steps) {
        if (step.entry->is_kernel() && !step.entry->is_bad()) ids.push_back(lower_case(step.entry->id));
      }
      return ids;
    } catch (const NoEsp&) {
      if (job_.transaction.change_of(Kind::Entry) != nullptr) throw;
      return std::nullopt;
    }
  }

  // If the loader ever falls back to one of them, it gets the root that it last ran with.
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
    const auto& overlay = job_.device.settings.root.overlay;
    if (!overlay) return;
    for (const Path& path :
         files_.list(data_partition(files_, job_.device.system_root) / overlay->relative_path())) {
      if (is_digest(path.filename().native()) && !overlays.contains(path.filename())) files_.erase(path);
    }
  }

  RootDirectory roots_;
};

}  // namespace

std::unique_ptr<Component> make_rootfs(Job job) {
  return std::make_unique<RootfsComponent>(std::move(job));
}

}  // namespace tally::update
