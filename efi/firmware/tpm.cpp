#include "efi/firmware/tpm.hpp"

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {

struct ConfidentialMeasurement {
  void* get_capability;
  void* get_event_log;
  HashLogExtend extend;
  EFI_STATUS(EFIAPI* register_for)(ConfidentialMeasurement* self, uint32_t pcr, uint32_t* index);
};

TALLYBOOT_PROTOCOL(ConfidentialMeasurement,
                   {0x96751a3d, 0x72f4, 0x41a6, {0xa7, 0x94, 0xed, 0x5d, 0x0e, 0x67, 0xae, 0x6b}});

namespace {

constexpr uint32_t kConfigurationPcr = 5;
constexpr uint32_t kOptionsPcr = 12;
constexpr uint32_t kTaggedEvent = 0x06;
constexpr uint32_t kProgramLoadEvent = 0x0D;

// The firmware offers the protocol even where the chip is switched off.
Tcg2* if_chip_is_on(Tcg2* tcg) {
  constexpr size_t kCapabilityBytes = 36;
  constexpr size_t kPresentOffset = 16;
  std::string capability(kCapabilityBytes, '\0');
  capability[0] = kCapabilityBytes;
  const bool answered = tcg != nullptr && tcg->get_capability(tcg, capability.data()) == EFI_SUCCESS;
  return answered && capability[kPresentOffset] != 0 ? tcg : nullptr;
}

std::string size_field(size_t size) {
  return number_bytes(static_cast<uint32_t>(size));
}

std::string event_of(uint32_t index, uint32_t type, std::string_view description) {
  constexpr size_t kHeaderBytes = 14;
  constexpr uint16_t kHeaderVersion = 1;
  return concat({size_field(sizeof(uint32_t) + kHeaderBytes + description.size()), size_field(kHeaderBytes),
                 number_bytes(kHeaderVersion), number_bytes(index), number_bytes(type), description});
}

}  // namespace

Tpm::Tpm(const Firmware& firmware)
    : tcg_(if_chip_is_on(firmware.locate<Tcg2>())),
      confidential_(firmware.locate<ConfidentialMeasurement>()) {}

Status Tpm::measure_file(File file, std::string_view contents) const {
  if (contents.empty()) return Done{};
  const std::string name = to_utf16_bytes(file == File::LoaderConf ? "loader.conf" : "tallyboot.conf");
  return extend(kConfigurationPcr, kTaggedEvent, contents,
                concat({number_bytes(static_cast<uint32_t>(file)), size_field(name.size()), name}));
}

Status Tpm::measure_options(std::string_view load_options) const {
  return extend(kOptionsPcr, kProgramLoadEvent, load_options, load_options);
}

Status Tpm::measure_archive(const ExtraKind& kind, std::string_view archive) const {
  return extend(kind.pcr, kProgramLoadEvent, archive, to_utf16_bytes(kind.directory));
}

Status Tpm::extend(uint32_t pcr, uint32_t type, std::string_view data, std::string_view description) const {
  EFI_STATUS status = EFI_SUCCESS;
  if (confidential_ != nullptr) {
    uint32_t index = 0;
    status = confidential_->register_for(confidential_, pcr, &index);
    if (status != EFI_SUCCESS) return to_failure(status);
    status = confidential_->extend(confidential_, 0, data.data(), data.size(),
                                   event_of(index, type, description).data());
  }
  if (tcg_ == nullptr) return to_status(status);
  const EFI_STATUS extended =
      tcg_->extend(tcg_, 0, data.data(), data.size(), event_of(pcr, type, description).data());
  return to_status(status == EFI_SUCCESS ? extended : status);
}

}  // namespace tally
