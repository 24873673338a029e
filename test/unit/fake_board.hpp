// Watchdogs at the level of their registers, as their datasheets describe them.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "shared/bytes.hpp"
#include "shared/watchdog/board.hpp"

namespace tally::test {

// A register holds what was written to it, unless a device says otherwise.
class FakeBoard : public Board {
 public:
  // Returns the seconds until the machine resets, or nothing if it will not.
  virtual std::optional<double> time_to_reset() { return std::nullopt; }

  std::string acpi_table(std::string_view signature) override { return acpi[std::string(signature)]; }
  std::string smbios_table() override { return smbios; }
  size_t pci_functions() override { return pci.size(); }
  uint32_t pci_config(size_t function, uint32_t offset) override { return pci.at(function)[offset]; }
  uint64_t read(const Register& where) override { return at(where.space, where.address); }
  void write(const Register& where, uint64_t value) override {
    uint64_t& held = at(where.space, where.address);
    held = value | (held & strapped[where.address]);
  }
  bool set_pci_config(size_t /*function*/, uint32_t /*offset*/, Width /*width*/,
                      uint32_t /*value*/) override {
    return false;
  }
  bool write_pci_memory(size_t /*function*/, uint32_t /*offset*/, Width /*width*/,
                        uint32_t /*value*/) override {
    return false;
  }
  void pause(uint32_t microseconds) override { waited_microseconds += microseconds; }
  uint64_t counter_frequency() override { return hertz; }

  uint64_t& port(uint64_t address) { return at(AddressSpace::Port, address); }
  uint64_t& memory(uint64_t address) { return at(AddressSpace::Memory, address); }

  std::map<std::string, std::string> acpi;
  std::string smbios;
  // The first function is some other device.
  std::vector<std::map<uint32_t, uint32_t>> pci{{{0, 0x10001AF4}}};
  // By address, the bits that the board does not let software clear.
  std::map<uint64_t, uint64_t> strapped;
  uint64_t hertz = 0;
  uint64_t waited_microseconds = 0;

 private:
  uint64_t& at(AddressSpace space, uint64_t address) { return registers_[{space, address}]; }

  std::map<std::pair<AddressSpace, uint64_t>, uint64_t> registers_;
};

// It starts halted, with NO_REBOOT set wherever that chipset has it.
class FakeTco : public FakeBoard {
 public:
  enum class Chipset { Ich9, SunrisePoint, Denverton, AlderLake };

  static constexpr uint64_t kBase = 0x460;
  static constexpr uint64_t kSideband = 0xFD000000;

  explicit FakeTco(Chipset chipset) : chipset_(chipset) {
    const std::map<Chipset, uint32_t> ids{{Chipset::Ich9, 0x2918},
                                          {Chipset::SunrisePoint, 0xA123},
                                          {Chipset::Denverton, 0x19DF},
                                          {Chipset::AlderLake, 0x7AA3}};
    pci.push_back({{0, ids.at(chipset) << 16 | 0x8086},
                   {0x40, 0x401},
                   {0xF0, 0xFED1C001},
                   {0x50, kBase | 1},
                   {0x54, 0x100}});
    port(kBase + 8) = 0x800;
    no_reboot_register() |= no_reboot().second;
  }

  // The address of NO_REBOOT, and its bit.
  std::pair<uint64_t, uint64_t> no_reboot() const {
    if (chipset_ == Chipset::Ich9) return {0xFED1C000 + 0x3410, 0x20};
    if (chipset_ == Chipset::AlderLake) return {kBase + 8, 1};
    return {kSideband + (chipset_ == Chipset::Denverton ? 0xCF000C : 0xC6000C), 2};
  }

  std::optional<double> time_to_reset() override {
    if ((port(kBase + 8) & 0x800) != 0 || (no_reboot_register() & no_reboot().second) != 0)
      return std::nullopt;
    return static_cast<double>(count_) * (firmware_resets_at_first_expiry ? 0.6 : 1.2);
  }

  uint64_t read(const Register& where) override {
    if (where.address != 0xCFC) return FakeBoard::read(where);
    if (is_bridge_hidden || port(0xCF8) >> 8 != 0x8000F9) return UINT32_MAX;
    return std::map<uint64_t, uint64_t>{{0, 0xA1208086}, {0x10, kSideband | 4}}[port(0xCF8) & 0xFF];
  }

  void write(const Register& where, uint64_t value) override {
    if (where.address == kBase) count_ = port(kBase + 0x12) & 0x3FF;
    if (where.address == 0xCFD && port(0xCF8) == 0x8000F9E0) is_bridge_hidden = value == 1;
    FakeBoard::write(where, value);
  }

  bool is_bridge_hidden = true;
  bool firmware_resets_at_first_expiry = false;

 private:
  uint64_t& no_reboot_register() {
    return chipset_ == Chipset::AlderLake ? port(no_reboot().first) : memory(no_reboot().first);
  }

  Chipset chipset_;
  uint64_t count_ = 4;
};

// It starts disabled, counting in 32 microseconds, and set to power off.
class FakeFch : public FakeBoard {
 public:
  static constexpr uint64_t kControl = 0xFEB00000;
  static constexpr uint64_t kPower = 0xFED80300;

  FakeFch(uint32_t device, uint32_t revision) : has_ports_(revision < 0x51 || device != 0x790B) {
    pci.push_back({{0, device << 16 | 0x1022}, {8, 0x0C050000 | revision}});
    memory(kPower + 3) = 0x0C;
    memory(kControl) = 0x04;
  }

  std::optional<double> time_to_reset() override {
    if (!is_decoded() || (memory(kPower + 3) & 0xF) != 3 || (memory(kControl) & 0xD) != 1)
      return std::nullopt;
    return count_;
  }

  uint64_t read(const Register& where) override {
    if (where.address == kControl && !is_decoded()) return UINT32_MAX;
    return FakeBoard::read(routed(where));
  }

  void write(const Register& where, uint64_t value) override {
    const bool is_control = where.address == kControl;
    // The trigger works only on a timer that runs already.
    if (is_control && (value & 0x80) != 0 && (memory(kControl) & 1) != 0) count_ = memory(kControl + 4);
    if (where.address >> 8 != kControl >> 8 || is_decoded())
      FakeBoard::write(routed(where), is_control ? value & 0x7F : value);
  }

 private:
  bool is_decoded() { return (memory(kPower) & 0x80) != 0; }
  Register routed(const Register& where) {
    if (has_ports_ && where.address == 0xCD7)
      return {AddressSpace::Memory, Width::Byte, kPower + port(0xCD6)};
    return where;
  }

  bool has_ports_;
  uint64_t count_ = 0;
};

// Its table lists a timer block, a watchdog for the secure world, and then this one.
class FakeSbsa : public FakeBoard {
 public:
  static constexpr uint64_t kFrame = 0x50011000;

  FakeSbsa(uint64_t frequency, uint64_t revision) {
    const auto watchdog = [](uint64_t frame, uint32_t flags) {
      return std::string("\1\x1C\0\0", 4) + number_bytes(frame - 0x1000) + number_bytes(frame) +
             number_bytes(uint32_t{48}) + number_bytes(flags);
    };
    hertz = frequency;
    memory(kFrame + 0xFCC) = revision << 16 | 0x43B;
    acpi["GTDT"] = "GTDT" + std::string(84, '\0') + number_bytes(uint32_t{3}) + number_bytes(uint32_t{96}) +
                   std::string("\0\x3C\0", 3) + std::string(57, '\1') + watchdog(0x60011000, 4) +
                   watchdog(kFrame, 0);
  }

  std::optional<double> time_to_reset() override {
    if ((memory(kFrame) & 1) == 0) return std::nullopt;
    return static_cast<double>(memory(kFrame + 12) << 32 | memory(kFrame + 8)) * 2 /
           static_cast<double>(hertz);
  }
};

// A management controller whose registers are in memory, four bytes apart. It needs a moment for each byte.
class FakeBmc : public FakeBoard {
 public:
  static constexpr uint64_t kData = 0xE4000000;

  FakeBmc() {
    smbios = std::string("\0\4\0\0one\0two\0\0", 13) + std::string("\x26\x12\1\0\1\x20\x20\xFF", 8) +
             number_bytes(kData) + std::string("\x40\0\0\0", 4);
  }

  std::optional<double> time_to_reset() override {
    if (!runs_ || timer_.at(1) != 1) return std::nullopt;
    return read_number<uint16_t>(timer_, 4) / 10.0;
  }

  uint64_t read(const Register& where) override {
    if (where.address == kData) return std::exchange(output_, std::nullopt).value();
    if (is_silent || std::exchange(is_busy_, false)) return 2;
    return static_cast<uint64_t>(state_) << 6 | (output_ ? 1 : 0);
  }

  void write(const Register& where, uint64_t value) override {
    const bool was_busy = std::exchange(is_busy_, true);
    if (was_busy || faulty_writes.contains(++writes)) {
      state_ = State::Error;
    } else if (where.address == kData + 4) {
      if (value == 0x61) message_.clear();
      state_ = value == 0x61 ? State::Write : state_;
      is_last_ = value == 0x62;
    } else if (state_ == State::Write) {
      message_ += static_cast<char>(value);
      if (is_last_) answer();
    } else if (state_ == State::Read && value == 0x68) {
      send_next();
    }
  }

  bool is_silent = false;
  size_t writes = 0;
  std::set<size_t> faulty_writes;

 private:
  enum class State { Idle, Read, Write, Error };

  void answer() {
    const bool sets = message_.size() == 8 && message_.starts_with("\x18\x24");
    const bool restarts = message_ == "\x18\x22" && !timer_.empty();
    if (sets) timer_ = message_.substr(2);
    if (sets || restarts) runs_ = restarts;
    message_ = {'\x1C', message_.at(1), sets || restarts ? '\0' : '\xC1'};
    send_next();
  }

  void send_next() {
    state_ = message_.empty() ? State::Idle : State::Read;
    output_ = read_number<uint8_t>(message_, 0);
    message_.erase(0, 1);
  }

  State state_ = State::Idle;
  std::string message_;
  std::optional<uint8_t> output_;
  bool is_busy_ = false;
  bool is_last_ = false;
  std::string timer_;
  bool runs_ = false;
};

}  // namespace tally::test
