#include "efi/bitlocker.hpp"

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {

void reboot_for_bitlocker(Variables& variables, Machine& machine) {
  constexpr size_t kDescriptionOffset = 6;
  const auto order = variables.get(var::kBootOrder);
  if (!order || variables.are_in_files() || !machine.has_bitlocker()) return;
  for (size_t at = 0; at + 1 < order->size(); at += sizeof(uint16_t)) {
    const auto number = read_number<uint16_t>(*order, at);
    const auto option =
        variables.get({"Boot" + hexadecimal(number, 4), Lifetime::Persistent, Vendor::Global});
    if (!option || option->size() < kDescriptionOffset ||
        from_utf16_bytes(std::string_view(*option).substr(kDescriptionOffset)) != "Windows Boot Manager")
      continue;
    if (variables.set(var::kBootNext, number_bytes(number))) machine.reset();
    return;
  }
}

}  // namespace tally
