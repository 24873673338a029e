// Whatever watchdog the board describes in ACPI.
#include "efi/watchdog/registers.hpp"
#include "efi/watchdog/watchdog.hpp"
#include "shared/bytes.hpp"

namespace tally {
namespace {

constexpr size_t kTableHeaderBytes = 36;

std::string_view table_at(uint64_t address) {
  if (address == 0) return {};
  const auto* start = reinterpret_cast<const char*>(address);  // NOLINT(performance-no-int-to-ptr)
  return {start, read_number<uint32_t>({start, kTableHeaderBytes}, 4)};
}

std::string_view find_table(const Firmware& firmware, std::string_view signature) {
  constexpr size_t kRootPointerBytes = 36;
  constexpr size_t kExtendedTableOffset = 24;
  const auto* root = static_cast<const char*>(firmware.table(ACPI_20_TABLE_GUID));
  if (root == nullptr) return {};
  const std::string_view index =
      table_at(read_number<uint64_t>({root, kRootPointerBytes}, kExtendedTableOffset));
  for (size_t offset = kTableHeaderBytes; offset + sizeof(uint64_t) <= index.size();
       offset += sizeof(uint64_t)) {
    const std::string_view table = table_at(read_number<uint64_t>(index, offset));
    if (table.starts_with(signature)) return table;
  }
  return {};
}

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
  auto table = WdatTable::parse(find_table(firmware, "WDAT"));
  return table ? std::make_unique<Wdat>(std::move(*table)) : nullptr;
}

}  // namespace tally
