// Persistent variables in two files on the ESP, for firmware such as U-Boot, whose own Linux cannot write.
#pragma once

#include <array>
#include <vector>

#include "shared/variables.hpp"
#include "shared/volume.hpp"

namespace tally {

// A change overwrites the older file in place, so a power cut leaves the newer one, and the allocation table,
// untouched. docs/formats.md describes their contents.
constexpr std::array<std::string_view, 2> kVariableFilePaths{"/loader/variables-a", "/loader/variables-b"};

// The files hold BootNext too. With this value, it has the loader start the one on trial in its own place.
constexpr uint16_t kChainedTrialOption = 0xFFFF;

// Reads the files once, when it is made.
class VariableFiles final : public Variables {
 public:
  // `firmware` serves every variable that does not belong in the files.
  VariableFiles(Volume& esp, Variables& firmware);

  static bool belongs_in_files(const Variable& variable);
  // Returns the contents of a file that holds no variable yet.
  static std::string empty_file();

  Result<std::string> get(const Variable& variable) override;
  bool are_in_files() const override { return true; }

 private:
  struct Stored {
    std::string name;
    std::string bytes;
  };

  Status store(const Variable& variable, std::string_view bytes) override;
  void read_copy(size_t index);

  Volume& esp_;
  Variables& firmware_;
  std::vector<Stored> stored_;
  uint32_t generation_ = 0;
  size_t older_file_ = 0;
  // If this is set, a write could lose what the files hold.
  std::optional<Failure> obstacle_;
};

}  // namespace tally
