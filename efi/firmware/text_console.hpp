#pragma once

#include "efi/firmware/uefi.hpp"
#include "efi/menu/console.hpp"

namespace tally {

// The firmware's text console: the screen, a serial line, or both at once. Drawing errors are ignored, since
// a machine without any console must still boot.
class TextConsole final : public Console {
 public:
  explicit TextConsole(const Firmware& firmware) : firmware_(firmware), output_(firmware.system.ConOut) {}

  ScreenSize size() override;
  void set_mode(const ConsoleMode& mode) override;
  uint32_t next_mode() override;
  void clear() override;
  void move_to(size_t column, size_t row) override;
  void write(std::u16string_view text, Style style) override;
  std::optional<Key> read_key(std::optional<uint32_t> milliseconds) override;

 private:
  uint32_t mode_count() const {
    return output_ == nullptr ? 0 : static_cast<uint32_t>(output_->Mode->MaxMode);
  }
  uint32_t current_mode() const {
    return output_ == nullptr ? 0 : static_cast<uint32_t>(output_->Mode->Mode);
  }
  std::optional<ScreenSize> size_in(uint32_t mode) const;
  std::optional<Key> await_key(EFI_EVENT timer);

  const Firmware& firmware_;
  SIMPLE_TEXT_OUTPUT_INTERFACE* output_;
  std::optional<uint32_t> firmware_mode_;
};

}  // namespace tally
