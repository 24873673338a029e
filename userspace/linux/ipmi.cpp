#include "userspace/linux/ipmi.hpp"

#include <fcntl.h>
#include <linux/ipmi.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <array>

#include "shared/watchdog/ipmi_commands.hpp"

namespace tally {
namespace {

constexpr const char* kIpmiDevice = "/dev/ipmi0";

}  // namespace

IpmiTimer::IpmiTimer()
    : device_(require(Descriptor::open(kIpmiDevice, O_RDWR), format_text("cannot open {}", kIpmiDevice))) {}

void IpmiTimer::start(uint32_t seconds) {
  command(ipmi::kSetTimer, ipmi::timer_fields(ipmi::Action::HardReset, seconds));
  feed();
}

void IpmiTimer::feed() {
  command(ipmi::kResetTimer, "");
}

void IpmiTimer::stop() {
  command(ipmi::kSetTimer, ipmi::timer_fields(ipmi::Action::None, 1));
}

void IpmiTimer::command(uint8_t code, std::string fields) {
  // The driver answers by itself when the controller does not.
  constexpr int kPatienceMilliseconds = 15'000;
  ipmi_system_interface_addr controller{IPMI_SYSTEM_INTERFACE_ADDR_TYPE, IPMI_BMC_CHANNEL, 0};
  ipmi_req request{reinterpret_cast<unsigned char*>(&controller),
                   sizeof controller,
                   0,
                   {ipmi::kApplicationFunction, code, static_cast<unsigned short>(fields.size()),
                    reinterpret_cast<unsigned char*>(fields.data())}};
  checked_call(::ioctl(device_.get(), IPMICTL_SEND_COMMAND, &request), "cannot write", kIpmiDevice);

  pollfd readable{device_.get(), POLLIN, 0};
  ipmi_addr sender{};
  std::array<unsigned char, 16> response{0xFF};
  ipmi_recv answer{0,
                   reinterpret_cast<unsigned char*>(&sender),
                   sizeof sender,
                   0,
                   {0, 0, response.size(), response.data()}};
  checked_call(::poll(&readable, 1, kPatienceMilliseconds), "cannot read", kIpmiDevice);
  checked_call(::ioctl(device_.get(), IPMICTL_RECEIVE_MSG_TRUNC, &answer), "cannot read", kIpmiDevice);
  if (response[0] != 0)
    throw Error(format_text("the IPMI controller answers with the code {:#x}", response[0]));
}

}  // namespace tally
