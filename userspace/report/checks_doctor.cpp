// The part of `doctor` that looks at the health checks.
#include <unistd.h>

#include <algorithm>

#include "userspace/report/doctor.hpp"
#include "userspace/trial/checks.hpp"

namespace tally {
namespace {

// systemd gives this path to a unit, whatever the user's own is.
constexpr std::string_view kUnitPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

// A user other than root may not be allowed to look, which proves nothing.
bool may_be_program(const Path& file) {
  using std::filesystem::perms;
  std::error_code error;
  const auto status = std::filesystem::status(file, error);
  return error == std::errc::permission_denied ||
         (is_regular_file(status) && (status.permissions() & (perms::owner_exec | perms::group_exec |
                                                              perms::others_exec)) != perms::none);
}

bool unit_finds_program(const std::string& name) {
  if (contains(name, "/")) return may_be_program(Path("/") / name);
  return std::ranges::any_of(split(kUnitPath, ':'), [&](std::string_view directory) {
    return may_be_program(Path(directory) / name);
  });
}

}  // namespace

std::vector<Diagnosis> diagnose_expectations(const HealthSettings& health,
                                             const Expectations& expectations) try {
  std::vector<Diagnosis> found;
  const auto comparison = expectations.compare();
  if (!comparison || check_startup(expectations.machine().systemd).is_failure()) return found;
  for (size_t i = 0; i < comparison->findings.size(); ++i) {
    const Finding& finding = comparison->findings[i];
    if (!finding.is_failure() || !is_compared(comparison->record.expectations[i], health)) continue;
    found.push_back(
        {Severity::Problem, finding.detail,
         format_text(R"(mend that; or, if it is meant, add ignore = ["{}"] to health.toml)", finding.check)});
  }
  return found;
} catch (const std::exception& error) {
  return {
      {Severity::Advice, format_text("the machine was not compared with its record: {}", error.what()), ""}};
}

std::vector<Diagnosis> diagnose_checks(const HealthSettings& health, ServiceManager& systemd) {
  std::vector<Diagnosis> found;
  for (const CommandCheck& check : health.checks) {
    if (unit_finds_program(check.command.front())) continue;
    found.push_back({Severity::Problem,
                     format_text("the check '{}' cannot run {}, so every trial would fail", check.name,
                                 check.command.front()),
                     "give the full path of an executable file in health.toml"});
  }
  try {
    for (const std::string& name : health.units) {
      const UnitState state = systemd.unit(name).state;
      if (state != UnitState::Missing && state != UnitState::Masked) continue;
      found.push_back({Severity::Problem,
                       format_text("{} {}, so every trial would fail", name,
                                   state == UnitState::Missing ? "does not exist" : "is masked"),
                       "correct 'units' in health.toml"});
    }
  } catch (const Error& error) {
    found.push_back(
        {Severity::Advice, format_text("the listed units were not looked up: {}", error.what()), ""});
  }
  return found;
}

}  // namespace tally
