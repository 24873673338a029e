// Chooses between two boot partitions, which are numbered 0 and 1.
#pragma once

#include <memory>

#include "shared/variables.hpp"
#include "userspace/base/words.hpp"
#include "userspace/linux/mounts.hpp"

namespace tally::update {

// Each change is durable, or it throws.
class SlotController {
 public:
  virtual ~SlotController() = default;

  virtual std::vector<Path> partitions() = 0;
  // Returns the slot that this boot came from.
  virtual uint32_t current() = 0;
  // Returns the slot that an ordinary boot comes from, if that is known.
  virtual std::optional<uint32_t> main() = 0;
  // Has the next boot, and only that one, come from the slot. Without a slot, it withdraws that request.
  virtual void set_next(std::optional<uint32_t> slot) = 0;
  // Makes the slot the main one, with the other as its fallback.
  virtual void confirm(uint32_t slot) = 0;
  // Returns the partition's UUID as loaders report it, or an empty text if that is unknown.
  virtual std::string uuid_of(uint32_t slot) = 0;
};

struct Slot {
  Path device;
  GptPartition partition;
};

// Returns a controller that uses BootCurrent, BootNext and BootOrder. `loader` is the program to start on
// either partition.
std::unique_ptr<SlotController> make_efi_controller(Variables& variables, std::vector<Slot> slots,
                                                    const std::string& loader);
// Returns a controller that runs a vendor's program. docs/updates.md has its protocol.
std::unique_ptr<SlotController> make_command_controller(Strings command);

}  // namespace tally::update
