#include "shared/watchdog/wdat_table.hpp"

#include <algorithm>

#include "shared/bytes.hpp"

namespace tally {
namespace {

constexpr size_t kHeaderBytes = 68;
constexpr size_t kEntryBytes = 24;
constexpr uint8_t kTableEnabled = 0x01;
constexpr uint8_t kWriteValue = 2;
constexpr uint8_t kWriteCountdown = 3;
constexpr uint8_t kPreserve = 0x80;

std::optional<WdatWrite> parse_write(std::string_view entry, bool writes_countdown) {
  const auto space = read_number<uint8_t>(entry, 4);
  const auto shift = read_number<uint8_t>(entry, 6);
  const auto width = read_number<uint8_t>(entry, 7);
  if (space > 1 || width < 1 || width > 3 || shift >= 32) return std::nullopt;
  return WdatWrite{
      static_cast<WdatAction>(read_number<uint8_t>(entry, 0)),
      {static_cast<AddressSpace>(space), static_cast<Width>(width), read_number<uint64_t>(entry, 8)},
      shift,
      read_number<uint32_t>(entry, 20),
      writes_countdown ? std::nullopt : std::optional(read_number<uint32_t>(entry, 16)),
      (read_number<uint8_t>(entry, 1) & kPreserve) != 0};
}

bool names_pci_device(std::string_view table) {
  constexpr size_t kPciAddressOffset = 40;
  constexpr std::string_view kNoDevice("\xFF\0\xFF\xFF\xFF", 5);
  return table.substr(kPciAddressOffset, kNoDevice.size()) != kNoDevice;
}

bool uses_clock_memory(std::string_view table) {
  constexpr uint64_t kFirstClockPort = 0x70;
  constexpr uint64_t kLastClockPort = 0x73;
  const size_t end = std::min(table.size(), kHeaderBytes + read_number<uint32_t>(table, 64) * kEntryBytes);
  for (size_t at = kHeaderBytes; at + kEntryBytes <= end; at += kEntryBytes) {
    const auto space = static_cast<AddressSpace>(read_number<uint8_t>(table, at + 4));
    const auto address = read_number<uint64_t>(table, at + 8);
    if (space == AddressSpace::Port && address >= kFirstClockPort && address <= kLastClockPort) return true;
  }
  return false;
}

}  // namespace

bool wdat_displaces_tco(std::string_view bytes) {
  return bytes.starts_with("WDAT") && !uses_clock_memory(bytes);
}

uint64_t WdatWrite::apply(uint64_t current, uint32_t countdown) const {
  const uint64_t bits = uint64_t{value.value_or(countdown) & mask} << shift;
  return preserves ? (current & ~(uint64_t{mask} << shift)) | bits : bits;
}

std::optional<WdatTable> WdatTable::parse(std::string_view bytes) {
  WdatTable table{read_number<uint32_t>(bytes, 48),
                  read_number<uint32_t>(bytes, 56),
                  read_number<uint32_t>(bytes, 52),
                  {}};
  const size_t entries = read_number<uint32_t>(bytes, 64);
  if (!bytes.starts_with("WDAT") || bytes.size() < kHeaderBytes + entries * kEntryBytes ||
      (read_number<uint8_t>(bytes, 60) & kTableEnabled) == 0 || table.period_milliseconds == 0 ||
      table.min_count > table.max_count || names_pci_device(bytes) || uses_clock_memory(bytes)) {
    return std::nullopt;
  }
  for (size_t i = 0; i < entries; ++i) {
    const std::string_view entry = bytes.substr(kHeaderBytes + i * kEntryBytes, kEntryBytes);
    const auto instruction = static_cast<uint8_t>(read_number<uint8_t>(entry, 1) & ~kPreserve);
    if (instruction != kWriteValue && instruction != kWriteCountdown) continue;
    const auto write = parse_write(entry, instruction == kWriteCountdown);
    if (!write) return std::nullopt;
    table.writes.push_back(*write);
  }
  if (!table.can(WdatAction::Feed) || !table.can(WdatAction::SetCountdown) || !table.can(WdatAction::Start)) {
    return std::nullopt;
  }
  return table;
}

uint32_t WdatTable::count_for(uint32_t seconds) const {
  const uint64_t count = (uint64_t{seconds} * 1000 + period_milliseconds - 1) / period_milliseconds;
  return static_cast<uint32_t>(std::clamp<uint64_t>(count, min_count, max_count));
}

bool WdatTable::can(WdatAction action) const {
  return std::any_of(writes.begin(), writes.end(),
                     [action](const WdatWrite& write) { return write.action == action; });
}

}  // namespace tally
