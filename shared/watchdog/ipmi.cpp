// The watchdog of a server's management controller, through IPMI's Keyboard Controller Style interface.
#include "shared/bytes.hpp"
#include "shared/smbios.hpp"
#include "shared/text.hpp"
#include "shared/watchdog/ipmi_commands.hpp"
#include "shared/watchdog/watchdog.hpp"

namespace tally {
namespace {

// One request and its response.
class KcsTransfer {
 public:
  KcsTransfer(Board& board, Register data, Register status) : board_(board), data_(data), status_(status) {}

  // Returns the response, which starts with the function, the command and the completion code. It is empty if
  // the controller is silent or breaks the protocol.
  std::string run(std::string_view request) {
    if (!await(kInputFull, 0) || !send(status_, kWriteStart)) return {};
    for (const char byte : request.substr(0, request.size() - 1)) {
      if (!send(data_, static_cast<uint8_t>(byte))) return {};
    }
    if (!send(status_, kWriteEnd)) return {};
    board_.write(data_, static_cast<uint8_t>(request.back()));

    std::string response;
    while (response.size() < kMaxResponseBytes && await(kInputFull, 0)) {
      const State now = state();
      if ((now != State::Read && now != State::Idle) || !await(kOutputFull, kOutputFull)) break;
      // One more byte, which means nothing, follows the response.
      const auto byte = static_cast<char>(board_.read(data_));
      if (now == State::Idle) return response;
      response += byte;
      board_.write(data_, kReadNext);
    }
    return {};
  }

 private:
  enum class State { Idle, Read, Write, Error };

  static constexpr uint64_t kOutputFull = 1 << 0;
  static constexpr uint64_t kInputFull = 1 << 1;
  static constexpr uint8_t kWriteStart = 0x61;
  static constexpr uint8_t kWriteEnd = 0x62;
  static constexpr uint8_t kReadNext = 0x68;
  static constexpr size_t kMaxResponseBytes = 64;
  static constexpr uint32_t kPollMicroseconds = 100;

  State state() { return static_cast<State>(board_.read(status_) >> 6 & 3); }

  bool await(uint64_t flag, uint64_t value) {
    for (; polls_left_ > 0; --polls_left_) {
      if ((board_.read(status_) & flag) == value) return true;
      board_.pause(kPollMicroseconds);
    }
    return false;
  }

  bool send(const Register& where, uint8_t byte) {
    board_.write(where, byte);
    if (!await(kInputFull, 0) || state() != State::Write) return false;
    if ((board_.read(status_) & kOutputFull) != 0) board_.read(data_);
    return true;
  }

  Board& board_;
  Register data_;
  Register status_;
  // The specification gives the controller five seconds.
  uint32_t polls_left_ = 5'000'000 / kPollMicroseconds;
};

class Ipmi final : public Watchdog {
 public:
  Ipmi(Register data, Register status) : data_(data), status_(status) {}

  Result<uint32_t> arm(Board& board, uint32_t seconds) override {
    if (set_timer(board, Action::HardReset, seconds) && command(board, ipmi::kResetTimer, "")) return seconds;
    // The timer may run although the answer was lost.
    static_cast<void>(disarm(board));
    return Failure{"the IPMI controller does not start its watchdog"};
  }

  Status disarm(Board& board) override {
    if (!set_timer(board, Action::None, 1)) return Failure{"the IPMI controller does not stop its watchdog"};
    return Done{};
  }

 private:
  using Action = ipmi::Action;

  bool set_timer(Board& board, Action action, uint32_t seconds) const {
    return command(board, ipmi::kSetTimer, ipmi::timer_fields(action, seconds));
  }

  // A new request also leads the interface out of an error, so there is a second attempt.
  bool command(Board& board, char code, std::string_view fields) const {
    const std::string request = concat({std::string{ipmi::kApplicationFunction << 2, code}, fields});
    for (int attempt = 0; attempt < 2; ++attempt) {
      const std::string response = KcsTransfer(board, data_, status_).run(request);
      if (response.size() >= 3 && response[1] == code && response[2] == 0) return true;
    }
    return false;
  }

  Register data_;
  Register status_;
};

}  // namespace

std::unique_ptr<Watchdog> find_ipmi(Inventory& machine) {
  constexpr uint8_t kKcsInterface = 1;
  const std::string table = machine.smbios_table();
  for (const SmbiosStructure& device : smbios_structures(table, SmbiosType::IpmiDevice)) {
    const auto base = read_number<uint64_t>(device.fields, 8);
    const auto modifier = read_number<uint8_t>(device.fields, 16);
    const unsigned spacing = modifier >> 6;
    if (read_number<uint8_t>(device.fields, 4) != kKcsInterface || base <= 1 || spacing == 3) continue;
    // The address's own lowest bit is in the modifier, since that of the base names the address space.
    const Register data{(base & 1) != 0 ? AddressSpace::Port : AddressSpace::Memory, Width::Byte,
                        (base & ~uint64_t{1}) | (modifier >> 4 & 1)};
    // The registers are 1, 4 or 16 bytes apart.
    return std::make_unique<Ipmi>(data, Register{data.space, data.width, data.address + (1U << 2 * spacing)});
  }
  return nullptr;
}

}  // namespace tally
