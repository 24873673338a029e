// An image for a pair of A/B boot partitions. The one payload is "image".
#include "userspace/update/components/kinds.hpp"

namespace tally::update {
namespace {

// This much of an image holds every file system's superblock, and FAT's copy of its boot sector.
constexpr uint64_t kHeadBytes = uint64_t{128} * 1024;

struct PartitionState {
  // The new image goes into this slot, which `prepare` chooses.
  std::optional<uint32_t> slot;
};

void to_json(Json& json, const PartitionState& state) {
  json = {{"target", state.slot ? decimal(*state.slot) : ""}};
}

void from_json(const Json& json, PartitionState& state) {
  if (const std::string slot = json.value("target", ""); !slot.empty()) state.slot = slot == "1" ? 1 : 0;
}

class PartitionComponent final : public Component {
 public:
  PartitionComponent(ComponentContext context, const RunningSystem& system, FileSystem& files,
                     OpenSlots open_slots)
      : Component(std::move(context)), system_(system), files_(files), open_slots_(std::move(open_slots)) {}

  std::vector<SpaceNeed> check() override {
    slots().current();
    for (const Path& partition : slots().partitions()) {
      const auto size = files_.size_of(partition);
      if (!size) throw Error(partition.string() + " does not exist; check [slots]");
      if (*size < image().size)
        throw Error(
            format_text("the image has {} bytes, and {} only {}", image().size, partition.native(), *size));
    }
    if (installed_release().find_kind(spec().kind) == nullptr) require_room_for_copy(slots().current());
    if (changes_stage(transaction(), Stage::Root) && system_.identity().partition.empty())
      throw Error("a root can follow a partition only if the loader sets LoaderDevicePartUUID");
    return {};
  }

  void prepare() override {
    state_.slot = 1 - slots().current();
    store_state(state_);
    // Writing nothing shows whether it is mounted or write-protected.
    files_.write(slots().partitions().at(target()), {Placement::Mode::Device}, stream_of(""), nullptr);
  }

  void start() override {
    if (is_live()) throw Error("the machine now runs from the partition that was to be written");
    // The firmware must not come back to the other one while that is half-written or untried.
    if (slots().main() != spare()) slots().confirm(spare());
    slots().set_next(std::nullopt);
    write_image(target(), store().contents(image(), label("writing")), image().digest);
  }

  void launch() override {
    if (!is_live()) slots().set_next(target());
  }

  void apply() override { slots().confirm(target()); }
  void revert() override { slots().set_next(std::nullopt); }

  // Leaves both partitions with the version that stays.
  void finish(const std::vector<Release>& kept) override {
    if (change().starts == 0) return;
    const uint32_t good = is_committed() ? target() : spare();
    if (slots().current() != good)
      throw Error("the machine does not run from the main partition, so the other is not synchronised");
    const ComponentSpec* stays = kept.empty() ? nullptr : kept.front().find_kind(spec().kind);
    if (stays != nullptr && store().holds(stays->files.front())) {
      const Payload& payload = stays->files.front();
      write_image(1 - good, store().contents(payload, label("synchronising")), payload.digest);
    } else {
      copy_running(good);
    }
    // Some firmware drops the option of a partition that it could not read.
    slots().confirm(good);
  }

  void record_commit(Journal& journal) const override { journal.main_slot = state_.slot; }

  std::string boot_target() override { return slots().uuid_of(target()); }
  bool is_live() override { return state_.slot && slots().current() == target(); }

  // A partition gets one boot, since asking for another after every failure would never end.
  std::optional<std::string> boot_failure() override {
    if (system_.boot_id() == transaction().boot_id_after_launch) return std::nullopt;
    return slots().partitions().at(target()).string() +
           " did not boot, or was reset before its health checks passed";
  }

 private:
  SlotController& slots() {
    if (!slots_) slots_ = open_slots_();
    return *slots_;
  }
  const Payload& image() const { return spec().files.front(); }
  uint32_t target() const { return state_.slot.value_or(0); }
  uint32_t spare() const { return 1 - target(); }

  void require_room_for_copy(uint32_t slot) {
    const std::vector<Path> partitions = slots().partitions();
    if (files_.size_of(partitions.at(slot)) <= files_.size_of(partitions.at(1 - slot))) return;
    throw Error(format_text("{} is smaller than {}, and could not take a copy of it; make them the same size",
                            partitions.at(1 - slot).native(), partitions.at(slot).native()));
  }

  // Copies the running partition over the other. Before the first release, there is no image to go back to.
  void copy_running(uint32_t slot) {
    require_room_for_copy(slot);
    const Stream contents = [&](const Sink& sink) { files_.read(slots().partitions().at(slot), {}, sink); };
    files_.sync_all();
    write_image(1 - slot, contents, digest_of(contents));
  }

  // The head is wiped first and written last, so nothing can mount or boot the partition in between.
  void write_image(uint32_t slot, const Stream& contents, const std::string& digest) {
    const Path device = slots().partitions().at(slot);
    const auto put = [&](uint64_t offset, const Stream& stream, const Sink& read_back) {
      files_.write(device, {Placement::Mode::Device, offset}, stream, read_back);
      files_.sync(device);
    };
    const std::string blank(std::min(kHeadBytes, files_.size_of(device).value_or(0)), '\0');
    put(0, stream_of(blank), nullptr);

    std::string head;
    Hasher hasher;
    const auto body = [&](const Sink& sink) {
      contents([&](std::string_view piece) {
        const std::string_view start = piece.substr(0, kHeadBytes - head.size());
        head += start;
        if (!start.empty()) hasher.add(start);
        sink(piece.substr(start.size()));
      });
    };
    put(kHeadBytes, body, [&](std::string_view piece) { hasher.add(piece); });
    std::string found;
    if (hasher.finish() == digest) put(0, stream_of(head), [&](std::string_view piece) { found += piece; });
    if (found == head) return;
    put(0, stream_of(blank), nullptr);
    throw Error(device.string() + " does not read back as it should; check the disk");
  }

  const RunningSystem& system_;
  FileSystem& files_;
  OpenSlots open_slots_;
  std::unique_ptr<SlotController> slots_;
  PartitionState state_ = load_state<PartitionState>();
};

ComponentSpec bundle_partition(Recipe& recipe) {
  recipe.add_file("image", recipe.file(recipe.required("image")));
  return recipe.finish(Json::object());
}

void validate_partition(const ComponentSpec& spec, const Release& release) {
  ensure(spec.file_names() == Strings{"image"} && spec.files[0].size > 0, "a partition needs an 'image'");
  ensure(release.find_kind("entry") == nullptr,
         "a release has an entry or a partition, not both; put the kernel into the partition's image");
}

std::unique_ptr<Component> make_partition(ComponentContext context, Device& device) {
  return std::make_unique<PartitionComponent>(std::move(context), device.system, device.files,
                                              device.open_slots);
}

Strings find_partition_drift(Device& device, const Journal& journal) {
  Strings drift;
  if (!journal.main_slot) return drift;
  try {
    const auto slots = device.open_slots();
    const std::string own = slots->partitions().at(*journal.main_slot);
    if (slots->main() != journal.main_slot)
      drift.push_back("the firmware no longer has " + own + " as the main partition");
    if (slots->current() != journal.main_slot) drift.push_back("this boot did not come from " + own);
  } catch (const Error& error) {
    drift.emplace_back(error.what());
  }
  return drift;
}

}  // namespace

extern const ComponentKind kPartitionKind{
    .word = "partition",
    .stage = Stage::Boot,
    .recipe_keys = "image",
    .bundle = bundle_partition,
    .validate = validate_partition,
    .make = make_partition,
    .reboot_need = [](const ComponentChange&) { return RebootNeed::Full; },
    .find_drift = find_partition_drift,
};

}  // namespace tally::update
