// Chooses between two boot partitions, which are numbered 0 and 1.
#pragma once

#include <memory>

#include "shared/variables.hpp"
#include "userspace/platform/mounts.hpp"
#include "userspace/update/release.hpp"

namespace tally::update {

// Each change is durable, or it throws.
class BootController {
 public:
  virtual ~BootController() = default;

  virtual std::vector<Path> partitions() = 0;
  // The one that this boot came from.
  virtual uint32_t current() = 0;
  // The one that an ordinary boot comes from, if that is known.
  virtual std::optional<uint32_t> main() = 0;
  // For one boot only. Nothing withdraws the request.
  virtual void set_next(std::optional<uint32_t> slot) = 0;
  // Makes it the main one, with the other as its fallback.
  virtual void confirm(uint32_t slot) = 0;
  // As loaders report it; empty if that is unknown.
  virtual std::string uuid_of(uint32_t slot) = 0;
};

struct Slot {
  Path device;
  GptPartition partition;
};

// Through BootCurrent, BootNext and BootOrder. `loader` is the program to start on either partition.
std::unique_ptr<BootController> make_efi_controller(Variables& variables, std::vector<Slot> slots,
                                                    const std::string& loader);
// Through a vendor's program. docs/updates.md has its protocol.
std::unique_ptr<BootController> make_command_controller(Strings command);

}  // namespace tally::update
