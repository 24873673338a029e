// The EFI variables that the loader and the OS exchange.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "shared/result.hpp"

namespace tally {

enum class Vendor { Global, ImageSecurity, Shim, LoaderInterface, Tallyboot };
// A write to an authenticated variable carries a signature and a time. The value is persistent.
enum class Lifetime { ThisBoot, Persistent, Authenticated };

struct Variable {
  std::string_view name;
  Lifetime lifetime = Lifetime::ThisBoot;
  Vendor vendor = Vendor::LoaderInterface;

  // Returns the vendor's GUID, as the sixteen bytes that firmware takes.
  std::string_view guid() const;
  uint32_t attributes() const;
};

class Variables {
 public:
  virtual ~Variables() = default;

  virtual Result<std::string> get(const Variable& variable) = 0;
  // Stores the bytes, or deletes the variable if there are none. It skips a write that would change nothing,
  // since NVRAM wears out.
  Status set(const Variable& variable, std::string_view bytes);
  // Returns whether the persistent ones are kept on the ESP, in place of NVRAM.
  virtual bool are_in_files() const { return false; }

  // Returns the variable's UTF-16 value as UTF-8, or nothing if it is absent, unreadable or empty.
  std::optional<std::string> get_text(const Variable& variable);
  Status set_text(const Variable& variable, std::string_view text);

 private:
  virtual Status store(const Variable& variable, std::string_view bytes) = 0;
};

namespace var {

constexpr Variable kInfo{"LoaderInfo"};
constexpr Variable kFirmwareInfo{"LoaderFirmwareInfo"};
constexpr Variable kFirmwareType{"LoaderFirmwareType"};
constexpr Variable kFeatures{"LoaderFeatures"};
constexpr Variable kTimeInit{"LoaderTimeInitUSec"};
constexpr Variable kTimeMenu{"LoaderTimeMenuUSec"};
constexpr Variable kTimeExec{"LoaderTimeExecUSec"};
constexpr Variable kDevicePartUuid{"LoaderDevicePartUUID"};
constexpr Variable kImageIdentifier{"LoaderImageIdentifier"};
constexpr Variable kEntries{"LoaderEntries"};
constexpr Variable kEntrySelected{"LoaderEntrySelected"};
constexpr Variable kBootCountPath{"LoaderBootCountPath"};
constexpr Variable kSysFailReason{"LoaderSysFailReason"};
constexpr Variable kEntrySysFail{"LoaderEntrySysFail", Lifetime::Persistent};
constexpr Variable kEntryDefault{"LoaderEntryDefault", Lifetime::Persistent};
constexpr Variable kEntryPreferred{"LoaderEntryPreferred", Lifetime::Persistent};
constexpr Variable kEntryOneShot{"LoaderEntryOneShot", Lifetime::Persistent};
constexpr Variable kEntryLastBooted{"LoaderEntryLastBooted", Lifetime::Persistent};
constexpr Variable kTimeout{"LoaderConfigTimeout", Lifetime::Persistent};
constexpr Variable kTimeoutOneShot{"LoaderConfigTimeoutOneShot", Lifetime::Persistent};
constexpr Variable kConsoleMode{"LoaderConfigConsoleMode", Lifetime::Persistent};
constexpr Variable kSystemToken{"LoaderSystemToken", Lifetime::Persistent};

constexpr Variable kSecureBoot{"SecureBoot", Lifetime::ThisBoot, Vendor::Global};
constexpr Variable kSetupMode{"SetupMode", Lifetime::ThisBoot, Vendor::Global};
constexpr Variable kIndications{"OsIndications", Lifetime::Persistent, Vendor::Global};
constexpr Variable kIndicationsSupported{"OsIndicationsSupported", Lifetime::ThisBoot, Vendor::Global};
constexpr Variable kBootOrder{"BootOrder", Lifetime::Persistent, Vendor::Global};
constexpr Variable kBootCurrent{"BootCurrent", Lifetime::ThisBoot, Vendor::Global};
constexpr Variable kBootNext{"BootNext", Lifetime::Persistent, Vendor::Global};

// These are tallyboot's own. docs/formats.md describes them.
constexpr Variable kReport{"TallybootReport", Lifetime::ThisBoot, Vendor::Tallyboot};
constexpr Variable kCarriedReport{"TallybootCarriedReport", Lifetime::Persistent, Vendor::Tallyboot};
constexpr Variable kCounters{"TallybootCounters", Lifetime::Persistent, Vendor::Tallyboot};
constexpr Variable kVerdict{"TallybootVerdict", Lifetime::Persistent, Vendor::Tallyboot};
constexpr Variable kTrialOption{"TallybootTrialOption", Lifetime::Persistent, Vendor::Tallyboot};
constexpr Variable kHibernated{"TallybootHibernated", Lifetime::Persistent, Vendor::Tallyboot};
constexpr Variable kInFiles{"TallybootVariablesInFiles", Lifetime::ThisBoot, Vendor::Tallyboot};
constexpr Variable kEnrolled{"TallybootEnrolled", Lifetime::Persistent, Vendor::Tallyboot};
constexpr Variable kWatchdogTest{"TallybootWatchdogTest", Lifetime::Persistent, Vendor::Tallyboot};

}  // namespace var

bool secure_boot_is_on(Variables& variables);
// Returns whether the firmware has no platform key, and so lets anyone enrol keys.
bool is_in_setup_mode(Variables& variables);
// Returns whether the loader of this boot is the file at `path` on the ESP.
bool was_started_from(Variables& variables, std::string_view path);

bool firmware_has_setup(Variables& variables);
bool setup_is_requested(Variables& variables);
// Asks the firmware to open its setup at the next boot, or withdraws that request.
Status request_setup(Variables& variables, bool wanted);

// The values are bit numbers in LoaderFeatures.
enum class Feature {
  Timeout = 0,
  OneShotTimeout = 1,
  DefaultEntry = 2,
  OneShotEntry = 3,
  BootCounting = 4,
  Xbootldr = 5,
  RandomSeed = 6,
  Drivers = 7,
  SortKey = 8,
  SavedEntry = 9,
  Devicetree = 10,
  KeyEnrolment = 11,
  RetainsShim = 12,
  MenuDisabled = 13,
  UkiProfiles = 14,
  UkiKey = 16,
  PreferredEntry = 19,
};

constexpr uint64_t bit(Feature feature) {
  return uint64_t{1} << static_cast<int>(feature);
}

}  // namespace tally
