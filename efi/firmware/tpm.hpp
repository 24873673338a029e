// Measurements, in the registers and with the events that systemd-boot uses.
#pragma once

#include "efi/firmware/uefi.hpp"
#include "shared/entry.hpp"

namespace tally {

struct Tcg2;
struct ConfidentialMeasurement;

// Without a TPM 2, or a confidential VM's registers, measuring succeeds and does nothing.
class Tpm {
 public:
  // The values are the events' tags.
  enum class File : uint32_t { LoaderConf = 0xF5BC582A, TallybootConf = 0x9F636C10 };

  explicit Tpm(const Firmware& firmware);

  bool is_present() const { return tcg_ != nullptr || confidential_ != nullptr; }
  bool is_confidential() const { return confidential_ != nullptr; }
  Status measure_file(File file, std::string_view contents) const;
  // Measures a command line, which is given in UTF-16 with its final NUL.
  Status measure_options(std::string_view load_options) const;
  // Measures an archive of an entry's extras.
  Status measure_archive(const ExtraKind& kind, std::string_view archive) const;

 private:
  Status extend(uint32_t pcr, uint32_t type, std::string_view data, std::string_view description) const;

  Tcg2* tcg_;
  ConfidentialMeasurement* confidential_;
};

using HashLogExtend = EFI_STATUS(EFIAPI*)(void* self, uint64_t flags, const void* data, uint64_t size,
                                          const void* event);

struct Tcg2 {
  EFI_STATUS(EFIAPI* get_capability)(Tcg2* self, void* capability);
  void* get_event_log;
  HashLogExtend extend;
  EFI_STATUS(EFIAPI* submit)
  (Tcg2* self, uint32_t size, const void* command, uint32_t reply_size, void* reply);
};

TALLYBOOT_PROTOCOL(Tcg2, {0x607f766c, 0x7455, 0x42be, {0x93, 0x0b, 0xe4, 0xd7, 0x6d, 0xb2, 0x72, 0x0f}});

}  // namespace tally
