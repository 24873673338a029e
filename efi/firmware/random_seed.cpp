#include "efi/firmware/random_seed.hpp"

#include "efi/sha256.hpp"
#include "shared/bytes.hpp"
#include "shared/config.hpp"
#include "shared/text.hpp"

namespace tally {

TALLYBOOT_PROTOCOL(EFI_RNG_PROTOCOL, EFI_RNG_PROTOCOL_GUID);

namespace {

constexpr size_t kMaxInputBytes = size_t{32} * 1024;

std::string firmware_entropy(const Firmware& firmware) {
  auto* generator = firmware.locate<EFI_RNG_PROTOCOL>();
  std::string bytes(kRandomSeedBytes, '\0');
  const bool filled =
      generator != nullptr && generator->GetRNG(generator, nullptr, bytes.size(),
                                                reinterpret_cast<UINT8*>(bytes.data())) == EFI_SUCCESS;
  return filled ? bytes : std::string();
}

std::string_view earlier_seed(const Firmware& firmware) {
  const auto* table = static_cast<const char*>(firmware.table(kRandomSeedTable));
  if (table == nullptr) return {};
  return {table + sizeof(uint32_t),
          std::min<size_t>(read_number<uint32_t>({table, sizeof(uint32_t)}, 0), kMaxInputBytes)};
}

// The kernel gets this memory as ordinary free pages.
void wipe(std::string& secret) {
  for (volatile char& byte : secret) byte = 0;
}

Status publish(const Firmware& firmware, std::string_view seed) {
  void* table = nullptr;
  const EFI_STATUS status =
      firmware.boot().AllocatePool(EfiACPIReclaimMemory, sizeof(uint32_t) + seed.size(), &table);
  if (status != EFI_SUCCESS) return to_failure(status);
  *static_cast<uint32_t*>(table) = static_cast<uint32_t>(seed.size());
  seed.copy(static_cast<char*>(table) + sizeof(uint32_t), seed.size());
  EFI_GUID guid = kRandomSeedTable;
  return to_status(firmware.boot().InstallConfigurationTable(&guid, table));
}

}  // namespace

Status pass_random_seed(const Firmware& firmware, Variables& variables, Volume& esp, uint64_t ticks) {
  const auto file = esp.read(kRandomSeedPath, 0, kMaxInputBytes);
  if (!file || file->size() < kRandomSeedBytes) {
    return Failure{concat({kRandomSeedPath, " is missing or short; run 'tallyctl random-seed'"})};
  }
  const std::string entropy = firmware_entropy(firmware);
  const auto stored_token = variables.get(var::kSystemToken);
  const std::string_view token = stored_token ? std::string_view(*stored_token) : "";
  // The file alone is the same on each copy of a disk image, and Secure Boot does not vouch for it.
  if (entropy.empty() && (token.size() < kRandomSeedBytes || secure_boot_is_on(variables))) {
    return Failure{"the firmware has no entropy, and there is no system token or Secure Boot is on"};
  }
  std::string key = sha256(concat({"tallyboot random seed 1", sha256(*file), sha256(entropy), sha256(token),
                                   sha256(earlier_seed(firmware)), number_bytes(ticks)}));
  std::string seed = sha256(concat({key, "kernel"}));
  Status passed = esp.write(kRandomSeedPath, sha256(concat({key, "disk"})));
  if (passed) passed = publish(firmware, seed);
  wipe(key);
  wipe(seed);
  return passed;
}

}  // namespace tally
