// The firmware's own boot menu: the Boot#### variables and BootOrder.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "shared/variables.hpp"
#include "userspace/linux/mounts.hpp"

namespace tally {

struct BootOption {
  std::string description;
  std::string file;  // on the ESP, with slashes
  std::string argument;
};

// The firmware would not store a variable.
using VariableRefused = ErrorWith<ErrorCode::VariableRefused>;

// Stores the variable, or throws VariableRefused.
void store_variable(Variables& variables, const Variable& variable, std::string_view bytes);

// Edits the boot options that point to one ESP. It leaves those of other products and other disks as they
// are.
class BootOptions {
 public:
  enum class Place { First, Keep };

  BootOptions(Variables& variables, GptPartition esp) : variables_(variables), esp_(std::move(esp)) {}

  // Makes sure that these options exist, in this order. With `Keep`, a new first one goes to the end of
  // BootOrder. Returns whether anything changed.
  bool publish(const std::vector<BootOption>& options, Place place);
  bool withdraw(const std::string& description);
  // Returns the file on this ESP that the firmware started in this boot.
  std::optional<std::string> current_file();

  // Returns the options that start `option.file` from this partition, whoever made them. Those in BootOrder
  // come first.
  std::vector<uint16_t> numbers_for(const BootOption& option);
  // Returns the first option that starts `option.file`, and creates one if there is none. It leaves BootOrder
  // alone.
  uint16_t ensure(const BootOption& option);
  // Returns the active options in BootOrder that start a file on this ESP, with their numbers.
  std::vector<std::pair<uint16_t, BootOption>> listed();
  std::optional<uint16_t> find(const std::string& description);
  std::vector<uint16_t> order();
  void set_order(const std::vector<uint16_t>& numbers);

 private:
  std::vector<uint16_t> likely_numbers();
  Result<std::string> get(uint16_t number);
  void set(uint16_t number, std::string_view bytes);
  // Returns nothing unless the option points to this ESP.
  std::optional<BootOption> read(uint16_t number);
  bool is_active(uint16_t number);
  uint16_t free_number();
  std::string encode(const BootOption& option) const;

  Variables& variables_;
  GptPartition esp_;
};

}  // namespace tally
