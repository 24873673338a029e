#include "efi/firmware/crash_guard.hpp"

#include <array>

namespace tally {

// The start of the protocol in the Platform Initialization specification.
struct CpuArchitecture {
  using Handler = void(EFIAPI*)(INTN exception, void* context);

  std::array<void*, 5> earlier_functions;
  // A null handler removes the present one.
  EFI_STATUS(EFIAPI* register_handler)(CpuArchitecture* self, INTN exception, Handler handler);
};

TALLYBOOT_PROTOCOL(CpuArchitecture,
                   {0x26baccb1, 0x6f42, 0x11d4, {0xbc, 0xe7, 0x00, 0x80, 0xc7, 0x3c, 0x88, 0x81}});

namespace {

#if defined(__x86_64__)
// These are division, breakpoint, invalid opcode, stack fault, general protection and page fault.
constexpr std::array<INTN, 6> kExceptions{0, 3, 6, 12, 13, 14};
#elif defined(__aarch64__)
// All synchronous exceptions share one number.
constexpr std::array<INTN, 1> kExceptions{0};
#endif

// The firmware's call carries no context.
const Firmware* g_guarded = nullptr;

EFIAPI void reset_after_crash(INTN /*exception*/, void* /*context*/) {
  g_guarded->runtime().ResetSystem(EfiResetCold, EFI_ABORTED, 0, nullptr);
}

}  // namespace

CrashGuard::CrashGuard(const Firmware& firmware) : cpu_(firmware.locate<CpuArchitecture>()) {
  g_guarded = &firmware;
  firmware.set_watchdog(kFirmwareWatchdogSeconds);
  for (const INTN exception : kExceptions) {
    if (cpu_ != nullptr && cpu_->register_handler(cpu_, exception, reset_after_crash) == EFI_SUCCESS)
      handled_.push_back(exception);
  }
}

CrashGuard::~CrashGuard() {
  for (const INTN exception : handled_) cpu_->register_handler(cpu_, exception, nullptr);
}

}  // namespace tally
