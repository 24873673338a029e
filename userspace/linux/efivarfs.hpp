#pragma once

#include "shared/variables.hpp"
#include "userspace/base/error.hpp"

namespace tally {

constexpr std::string_view kEfivarsPath = "/sys/firmware/efi/efivars";

// EFI variables as Linux shows them: a file each, with four bytes of attributes first. Any directory will do.
class Efivarfs final : public Variables {
 public:
  explicit Efivarfs(Path directory) : directory_(std::move(directory)) {}

  bool is_available() const;
  // Returns whether the firmware takes no writes from Linux, or keeps them only until a reset.
  bool loses_writes() const;
  Result<std::string> get(const Variable& variable) override;

 private:
  Status store(const Variable& variable, std::string_view bytes) override;
  Path path_of(const Variable& variable) const;

  Path directory_;
};

}  // namespace tally
