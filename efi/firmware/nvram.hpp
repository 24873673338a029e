#pragma once

#include "efi/firmware/uefi.hpp"
#include "shared/variables.hpp"

namespace tally {

class Nvram final : public Variables {
 public:
  explicit Nvram(const Firmware& firmware) : runtime_(firmware.runtime()) {}

  Result<std::string> get(const Variable& variable) override;

 private:
  Status store(const Variable& variable, std::string_view bytes) override;

  EFI_RUNTIME_SERVICES& runtime_;
};

}  // namespace tally
