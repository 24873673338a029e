#include "shared/bytes.hpp"
#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/update/slots/slot_controller.hpp"

namespace tally::update {
namespace {

class EfiController final : public SlotController {
 public:
  EfiController(Variables& variables, std::vector<Slot> slots, std::string loader)
      : variables_(variables), slots_(std::move(slots)), loader_(std::move(loader)) {}

  std::vector<Path> partitions() override { return {slots_.at(0).device, slots_.at(1).device}; }
  std::string uuid_of(uint32_t slot) override { return slots_.at(slot).partition.uuid; }

  // The loader's word comes first: firmware also starts a disk through an option that names no partition.
  uint32_t current() override {
    const std::string reported = variables_.get_text(var::kDevicePartUuid).value_or("");
    for (const uint32_t slot : {0U, 1U}) {
      if (equal_any_case(reported, uuid_of(slot))) return slot;
    }
    for (const uint32_t slot : {0U, 1U}) {
      if (options_of(slot).current_file()) return slot;
    }
    throw Error("this boot came from neither of the two partitions; check [slots]");
  }

  std::optional<uint32_t> main() override {
    const std::array numbers{numbers_of(0), numbers_of(1)};
    for (const uint16_t number : options_of(0).order()) {
      for (const uint32_t slot : {0U, 1U}) {
        if (std::count(numbers[slot].begin(), numbers[slot].end(), number) > 0) return slot;
      }
    }
    return std::nullopt;
  }

  void set_next(std::optional<uint32_t> slot) override {
    const std::string number = slot ? number_bytes(options_of(*slot).ensure(option_for(*slot))) : "";
    // The firmware deletes BootNext. This one tells the backstop unit that the boot is a trial.
    for (const Variable& variable : {var::kTrialOption, var::kBootNext})
      require(variables_.set(variable, number), format_text("cannot set {}", variable.name));
  }

  void confirm(uint32_t slot) override {
    BootOptions options = options_of(slot);
    const uint16_t first = options.ensure(option_for(slot));
    const uint16_t second = options_of(1 - slot).ensure(option_for(1 - slot));
    std::vector<uint16_t> order = options.order();
    std::erase_if(order, [&](uint16_t number) { return number == first || number == second; });
    order.insert(order.begin(), {first, second});
    options.set_order(order);
    if (main() != slot) throw Error("the firmware did not keep the new BootOrder");
    set_next(std::nullopt);
  }

 private:
  BootOptions options_of(uint32_t slot) { return {variables_, slots_.at(slot).partition}; }
  BootOption option_for(uint32_t slot) const {
    return {slot == 0 ? "tallyboot slot A" : "tallyboot slot B", loader_, ""};
  }
  std::vector<uint16_t> numbers_of(uint32_t slot) { return options_of(slot).numbers_for(option_for(slot)); }

  Variables& variables_;
  std::vector<Slot> slots_;
  std::string loader_;
};

}  // namespace

std::unique_ptr<SlotController> make_efi_controller(Variables& variables, std::vector<Slot> slots,
                                                    const std::string& loader) {
  return std::make_unique<EfiController>(variables, std::move(slots), loader);
}

}  // namespace tally::update
