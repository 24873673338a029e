#pragma once

#include <functional>

#include "userspace/linux/efivarfs.hpp"

namespace tally {

// The variables as the loader sees them: the firmware's, or where Linux cannot write those, the files on the
// ESP for the persistent ones.
class SystemVariables final : public Variables {
 public:
  // `find_esp` may throw. It is called only where the files might be in use.
  SystemVariables(Path efivars, std::function<Path()> find_esp);

  bool is_available() const { return firmware_.is_available(); }
  Result<std::string> get(const Variable& variable) override;
  bool are_in_files() const override { return are_in_files_; }

 private:
  Status store(const Variable& variable, std::string_view bytes) override;
  bool detect_files();

  Efivarfs firmware_;
  std::function<Path()> find_esp_;
  bool are_in_files_;
};

}  // namespace tally
