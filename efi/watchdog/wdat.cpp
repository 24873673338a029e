// Whatever watchdog the board describes in ACPI.
#include "efi/firmware/acpi.hpp"
#include "efi/watchdog/registers.hpp"
#include "efi/watchdog/watchdog.hpp"

namespace tally {
namespace {

class Wdat final : public Watchdog {
 public:
  explicit Wdat(WdatTable table) : table_(std::move(table)) {}

  Result<ArmedWatchdog> arm(uint32_t seconds) override {
    const uint32_t count = table_.count_for(seconds);
    for (const WdatAction action : {WdatAction::ClearStatus, WdatAction::SetReboot, WdatAction::SetCountdown,
                                    WdatAction::Feed, WdatAction::Start}) {
      perform(action, count);
    }
    const auto real_seconds = static_cast<uint32_t>(uint64_t{count} * table_.period_milliseconds / 1000);
    return ArmedWatchdog{"wdat_wdt", real_seconds, std::nullopt};
  }

  Status disarm() override {
    if (!table_.can(WdatAction::Stop)) return Failure{"the board's watchdog cannot be stopped"};
    perform(WdatAction::Stop, 0);
    return Done{};
  }

 private:
  void perform(WdatAction action, uint32_t count) const {
    for (const WdatWrite& write : table_.writes) {
      if (write.action != action) continue;
      write_register(write.target, write.apply(write.preserves ? read_register(write.target) : 0, count));
    }
  }

  WdatTable table_;
};

}  // namespace

std::unique_ptr<Watchdog> find_wdat(const Firmware& firmware) {
  auto table = WdatTable::parse(find_acpi_table(firmware, "WDAT"));
  return table ? std::make_unique<Wdat>(std::move(*table)) : nullptr;
}

}  // namespace tally
