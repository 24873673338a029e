// A root image, full or incremental, which the agent in the initramfs or a soft reboot mounts. The one
// payload is "image". An increment may name the full image too, for a device that it does not fit.
#include "userspace/update/kinds/rootfs.hpp"
#include "userspace/update/kinds/rootfs_recipe.hpp"
#include "userspace/update/root/reset.hpp"
#include "userspace/update/root/root_fields.hpp"

namespace tally::update {
namespace {

void validate_rootfs(const ComponentSpec& spec, const Release& /*release*/) {
  const auto fields = spec.fields.get<RootfsFields>();
  ensure(spec.file_names() == Strings{"image"} && is_digest(fields.root) &&
             (fields.base.empty() || is_digest(fields.base)),
         "a root needs an 'image' or a 'tree'");
  if (fields.full) validate_payload(*fields.full);
  ensure(!fields.full || fields.verity.has_value() == fields.full_verity.has_value(),
         "only one of its images has verity");
}

// A full image and an increment may well give the same root.
bool is_same_root(const ComponentSpec& installed, const ComponentSpec& wanted) {
  const auto one = installed.fields.get<RootfsFields>();
  const auto other = wanted.fields.get<RootfsFields>();
  return one.root == other.root && one.verity.has_value() == other.verity.has_value();
}

bool use_full_image(ComponentSpec& spec) {
  const auto fields = spec.fields.get<RootfsFields>();
  if (!fields.full) return false;
  spec.files = {*fields.full};
  spec.fields = fields.of_full_image();
  return true;
}

void add_layers(ComponentSpec& spec, const Release& installed) {
  const std::optional<RootfsFields> base = root_of(installed);
  if (base && base->verity && base->layers.size() > kMaxIncrements) use_full_image(spec);
  auto fields = spec.fields.get<RootfsFields>();
  fields.layers = base && !fields.base.empty() ? base->layers : Layers();
  fields.layers.push_back(spec.files.front().digest);
  fields.full.reset();
  fields.full_verity.reset();
  spec.fields = fields;
}

void preinstall_root(ComponentSpec& spec, const FactoryState& factory) {
  add_layers(spec, Release());
  const auto fields = spec.fields.get<RootfsFields>();
  ensure(fields.base.empty(), "a new disk needs the full image; remove 'full = false'");
  RootDirectory roots(factory.files, factory.state_directory);
  factory.store.unpack_to(spec.files.front(), roots.image(fields.layers.back()), "writing " + spec.name);
  roots.protect_images();
  if (fields.verity) roots.store_manifest(fields.layers.back(), factory.manifest.signed_text);
  Roots list;
  list.current = fields.layers;
  roots.write(list);
  roots.set(Flag::Factory);
  roots.set(Flag::Grow);
}

bool is_root_running(Device& device, const ComponentSpec& spec) {
  return spec.fields.get<RootfsFields>().layers == running_layers(device.files, device.system.root());
}

Strings find_root_drift(Device& device, const Journal& journal) {
  const ComponentSpec* root = journal.installed().find_kind(kRootfsWord);
  if (root == nullptr) return {};
  const RootDirectory roots(device.files, device.settings.state_directory);
  Strings drift;
  if (!is_root_running(device, *root)) {
    drift.push_back(format_text("the running root is not that of release {}; {}", journal.installed().version,
                                roots.why_broken(root->fields.get<RootfsFields>().layers)
                                    .value_or("the loader or the initramfs fell back")));
  }
  if (is_reset_requested(device.files, roots))
    drift.emplace_back(
        "the next full boot empties the persistent data; 'tallyupdate reset --cancel' keeps it");
  return drift;
}

}  // namespace

extern const ComponentKind kRootfsKind{
    .word = kRootfsWord,
    .stage = Stage::Root,
    .recipe_keys = "image, tree, base, full, format, compression, verity",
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
    .find_drift = find_root_drift,
    .checkpoint = [](const Settings& settings) -> const std::vector<Path>& {
      return settings.root_checkpoint;
    },
    .preinstall = preinstall_root,
};

}  // namespace tally::update
