// A/B boot partitions.
#include "userspace/update/components/component.hpp"

namespace tally::update {
namespace {

// Holds every file system's superblock, and FAT's copy of its boot sector.
constexpr uint64_t kHeadBytes = uint64_t{128} * 1024;

class PartitionComponent final : public Component {
 public:
  using Component::Component;

  Needs check() override {
    slots().current();
    for (const Path& partition : slots().partitions()) {
      const auto size = files_.size_of(partition);
      if (!size) throw Error(partition.string() + " does not exist; check [slots]");
      if (*size < image().size)
        throw Error(concat({"the image has ", decimal(image().size), " bytes, and ", partition.native(),
                            " only ", decimal(*size)}));
    }
    return {};
  }

  void prepare() override {
    const uint32_t target = 1 - slots().current();
    change().target = decimal(target);
    // Writing nothing shows whether it is mounted or write-protected.
    files_.write(slots().partitions().at(target), {Placement::Mode::Device}, stream_of(""), nullptr);
  }

  void start() override {
    if (is_live()) throw Error("the machine now runs from the partition that was to be written");
    // The firmware must not come back to the other one while that is half-written or untried.
    if (slots().main() != spare()) slots().confirm(spare());
    slots().set_next(std::nullopt);
    write_image(target(), job_.store.contents(image(), label("writing")), image().digest);
  }

  void launch() override {
    if (!is_live()) slots().set_next(target());
  }

  void apply() override { slots().confirm(target()); }
  void revert() override { slots().set_next(std::nullopt); }

  // Both partitions end up with the version that stays.
  void finish(const std::vector<Release>& kept) override {
    if (change().starts == 0) return;
    const uint32_t good = is_committed() ? target() : spare();
    if (slots().current() != good)
      throw Error("the machine does not run from the main partition, so the other is not synchronised");
    const Spec* stays = kept.empty() ? nullptr : kept.front().find(Kind::Partition);
    if (stays != nullptr && job_.store.holds(stays->files.front())) {
      const Payload& payload = stays->files.front();
      write_image(1 - good, job_.store.contents(payload, label("synchronising")), payload.digest);
    } else {
      copy_running(good);
    }
    // Some firmware drops the option of a partition that it could not read.
    slots().confirm(good);
  }

  RebootNeed reboot_need() const override { return RebootNeed::Full; }
  bool is_live() override { return !change().target.empty() && slots().current() == target(); }

  // Asking again after every failure would never end.
  std::optional<std::string> failure() override {
    if (!has_had_its_boot()) return std::nullopt;
    return slots().partitions().at(target()).string() +
           " did not boot, or was reset before its health checks passed";
  }

 private:
  BootController& slots() {
    if (!slots_) slots_ = job_.device.open_slots();
    return *slots_;
  }
  const Payload& image() const { return spec().files.front(); }
  uint32_t target() const { return change().target == "1" ? 1 : 0; }
  uint32_t spare() const { return 1 - target(); }

  // Before the first release there is no image to go back to.
  void copy_running(uint32_t slot) {
    const std::vector<Path> partitions = slots().partitions();
    const uint64_t size =
        std::min(files_.size_of(partitions.at(0)).value_or(0), files_.size_of(partitions.at(1)).value_or(0));
    const Stream contents = [&](const Sink& sink) { files_.read(partitions.at(slot), {0, size}, sink); };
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

  std::unique_ptr<BootController> slots_;
};

}  // namespace

std::unique_ptr<Component> make_partition(Job job) {
  return std::make_unique<PartitionComponent>(std::move(job));
}

}  // namespace tally::update
