// An image for a pair of A/B boot partitions. The one payload is "image".
#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {
namespace {

// This much of an image holds every file system's superblock, and FAT's copy of its boot sector.
constexpr uint64_t kHeadBytes = uint64_t{128} * 1024;

// How an image that bypasses the store has fared. It goes into the spare slot as it arrives, without its
// head.
enum class DirectWrite { Planned, Begun, Done };
constexpr Words<DirectWrite, 3> kDirectWrites{{"planned", "begun", "done"}};

struct PartitionState {
  // The new image goes into this slot, which is chosen before anything is written.
  std::optional<uint32_t> slot;
  std::optional<DirectWrite> direct;
};

void to_json(Json& json, const PartitionState& state) {
  json = {{"target", state.slot ? decimal(*state.slot) : ""}};
  if (state.direct) json["direct"] = kDirectWrites[*state.direct];
}

void from_json(const Json& json, PartitionState& state) {
  if (const std::string slot = json.value("target", ""); !slot.empty()) state.slot = slot == "1" ? 1 : 0;
  if (json.contains("direct")) state.direct = kDirectWrites.read(json.at("direct"));
}

class PartitionComponent final : public Component,
                                 public Bootable,
                                 public Seeded,
                                 public Streamed,
                                 public Recorded {
 public:
  using Component::Component;

  std::vector<SpaceNeed> check() override {
    slots().current();
    for (const Path& partition : slots().partitions()) {
      const auto size = files().size_of(partition);
      if (!size) throw Error(partition.string() + " does not exist; check [slots]");
      if (*size < image().size)
        throw Error(
            format_text("the image has {} bytes, and {} only {}", image().size, partition.native(), *size));
    }
    if (installed_release().find_kind(spec().kind) == nullptr) require_room_for_copy(slots().current());
    if (changes_stage(transaction(), Stage::Root) && system().identity().partition.empty())
      throw Error("a root can follow a partition only if the loader sets LoaderDevicePartUUID");
    return {};
  }

  std::vector<Payload> payloads() const override {
    return state_.direct ? std::vector<Payload>() : spec().files;
  }

  Seeds seeds() override {
    const Path running = slots().partitions().at(slots().current());
    const Path other = slots().partitions().at(1 - slots().current());
    return {{running}, other};
  }

  // Without the image in the store, each slot has to be able to take a copy of the other.
  void bypass_store(Room in_store) override {
    const std::vector<Path> partitions = slots().partitions();
    if ((in_store == Room::Enough && settings().slots.keeps_images) || !image().index ||
        store().holds(image()) || files().size_of(partitions.at(0)) != files().size_of(partitions.at(1)))
      return;
    state_.direct = DirectWrite::Planned;
    store_state(state_);
  }

  const Payload* awaited_payload() const override {
    return state_.direct && state_.direct != DirectWrite::Done ? &image() : nullptr;
  }

  Expected<> receive(const std::function<Expected<>(const Sink&)>& deliver) override {
    choose_target();
    state_.direct = DirectWrite::Begun;
    store_state(state_);
    save();
    leave_target_alone();
    Expected<> delivered = Done{};
    const auto head = write_body(
        target(), [&](const Sink& sink) { delivered = deliver(sink); }, image().digest);
    if (!delivered) return delivered;
    if (!head) throw bad_read_back(target());
    store().save_head(image(), *head);
    state_.direct = DirectWrite::Done;
    store_state(state_);
    is_body_fresh_ = true;
    return Done{};
  }

  void prepare() override {
    if (!state_.direct) choose_target();
  }

  void start() override {
    leave_target_alone();
    if (!state_.direct)
      return write_image(target(), store().contents(image(), label("writing")), image().digest);
    const std::string head = store().head_of(image());
    const auto whole = [&](const Sink& sink) {
      sink(head);
      files().read(slots().partitions().at(target()), {head.size(), image().size - head.size()}, sink);
    };
    if (!is_body_fresh_ && digest_of(whole) != image().digest) throw bad_read_back(target());
    write_head(target(), head);
  }

  void launch() override {
    if (!is_live()) slots().set_next(target());
  }

  void apply() override { slots().confirm(target()); }
  void revert() override { slots().set_next(std::nullopt); }

  // Leaves both partitions with the version that stays.
  void finish(const std::vector<Release>& kept) override {
    if (change().starts == 0 && state_.direct.value_or(DirectWrite::Planned) == DirectWrite::Planned) return;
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

  void record_commit(Json& fields, Journal& journal) const override {
    journal.main_slot = state_.slot;
    if (state_.direct) fields[kBypassedStore] = true;
  }

  std::string boot_target() override { return slots().uuid_of(target()); }
  bool is_live() override { return state_.slot && slots().current() == target(); }

  // A partition gets one boot, since asking for another after every failure would never end.
  std::optional<BootFailure> boot_failure() override {
    if (system().boot_id() == transaction().boot_id_after_launch) return std::nullopt;
    return BootFailure{slots().partitions().at(target()).string() +
                       " did not boot, or was reset before its health checks passed"};
  }

 private:
  SlotController& slots() {
    if (!slots_) slots_ = device().open_slots();
    return *slots_;
  }
  const Payload& image() const { return spec().files.front(); }
  uint32_t target() const { return state_.slot.value_or(0); }
  uint32_t spare() const { return 1 - target(); }

  void choose_target() {
    state_.slot = 1 - slots().current();
    store_state(state_);
    // Writing nothing shows whether it is mounted or write-protected.
    files().write(slots().partitions().at(target()), {Placement::Mode::Device}, stream_of(""), nullptr);
  }

  // The firmware must not come back to the target while that is half-written or untried.
  void leave_target_alone() {
    if (is_live()) throw Error("the machine now runs from the partition that was to be written");
    if (slots().main() != spare()) slots().confirm(spare());
    slots().set_next(std::nullopt);
  }

  void require_room_for_copy(uint32_t slot) {
    const std::vector<Path> partitions = slots().partitions();
    if (files().size_of(partitions.at(slot)) <= files().size_of(partitions.at(1 - slot))) return;
    throw Error(format_text("{} is smaller than {}, and could not take a copy of it; make them the same size",
                            partitions.at(1 - slot).native(), partitions.at(slot).native()));
  }

  // Copies the running partition over the other. Before the first release, there is no image to go back to.
  void copy_running(uint32_t slot) {
    require_room_for_copy(slot);
    const Stream contents = [&](const Sink& sink) { files().read(slots().partitions().at(slot), {}, sink); };
    files().sync_all();
    write_image(1 - slot, contents, digest_of(contents));
  }

  // The head is wiped first and written last, so nothing can mount or boot the partition in between.
  void write_image(uint32_t slot, const Stream& contents, const std::string& digest) {
    const std::optional<std::string> head = write_body(slot, contents, digest);
    if (!head) throw bad_read_back(slot);
    write_head(slot, *head);
  }

  // Returns the head, or nothing if it and what reads back do not have the digest.
  std::optional<std::string> write_body(uint32_t slot, const Stream& contents, const std::string& digest) {
    wipe_head(slot);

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
    put(slot, kHeadBytes, body, [&](std::string_view piece) { hasher.add(piece); });
    return hasher.finish() == digest ? std::optional(head) : std::nullopt;
  }

  void write_head(uint32_t slot, const std::string& head) {
    std::string found;
    put(slot, 0, stream_of(head), [&](std::string_view piece) { found += piece; });
    if (found == head) return;
    wipe_head(slot);
    throw bad_read_back(slot);
  }

  void wipe_head(uint32_t slot) {
    const std::string blank(std::min(kHeadBytes, files().size_of(slots().partitions().at(slot)).value_or(0)),
                            '\0');
    put(slot, 0, stream_of(blank), nullptr);
  }

  void put(uint32_t slot, uint64_t offset, const Stream& stream, const Sink& read_back) {
    const Path device = slots().partitions().at(slot);
    files().write(device, {Placement::Mode::Device, offset}, stream, read_back);
    files().sync(device);
  }

  Error bad_read_back(uint32_t slot) {
    return Error(slots().partitions().at(slot).string() + " does not read back as it should; check the disk");
  }

  std::unique_ptr<SlotController> slots_;
  PartitionState state_ = load_state<PartitionState>();
  // This run has read back what `receive` wrote.
  bool is_body_fresh_ = false;
};

ComponentSpec bundle_partition(Recipe& recipe) {
  recipe.add(recipe.pack_file("image", recipe.file(recipe.required("image")), kLargeChunks));
  return recipe.finish(Json::object());
}

void validate_partition(const ComponentSpec& spec, const Release& release) {
  ensure(spec.file_names() == Strings{"image"} && spec.files[0].size > 0, "a partition needs an 'image'");
  ensure(release.find_kind("entry") == nullptr,
         "a release has an entry or a partition, not both; put the kernel into the partition's image");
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
    .make = make_component<PartitionComponent>,
    .reboot_need = [](const ComponentChange&) { return RebootNeed::Full; },
    .find_drift = find_partition_drift,
};

}  // namespace tally::update
