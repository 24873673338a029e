#include "efi/key_enrolment.hpp"

#include "shared/pe.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr size_t kMaxKeyFileBytes = size_t{1024} * 1024;

// The platform key comes last, since it ends setup mode.
constexpr std::array kKeyVariables{Variable{"db", Lifetime::Authenticated, Vendor::ImageSecurity},
                                   Variable{"dbx", Lifetime::Authenticated, Vendor::ImageSecurity},
                                   Variable{"KEK", Lifetime::Authenticated, Vendor::Global},
                                   Variable{"PK", Lifetime::Authenticated, Vendor::Global}};

// Firmware that forgets the keys would forget a variable too, and an ESP may be read-only. So an attempt
// leaves both marks.
constexpr std::string_view kEnrolledPath = "/loader/keys/enrolled";

bool carries_signature(Volume& volume, std::string_view path) {
  const auto image = PeImage::read(volume, path);
  return image && image->is_signed;
}

}  // namespace

Status may_enrol_unasked(const Catalog& catalog, const Volumes& volumes, Variables& variables) {
  if (variables.get(var::kEnrolled) || volumes.esp->exists(kEnrolledPath))
    return Failure{"the firmware is still in setup mode after the last attempt"};
  if (!carries_signature(*volumes.esp,
                         replace_all(variables.get_text(var::kImageIdentifier).value_or(""), '\\', '/')))
    return Failure{"the loader is not signed"};
  for (const Entry& entry : catalog.entries) {
    if (entry.is_kernel() && carries_signature(volumes[entry.file.partition], entry.image)) return Done{};
  }
  return Failure{"no kernel is signed"};
}

Status forget_finished_enrolment(Volume& esp, Variables& variables) {
  if (!variables.get(var::kEnrolled) || is_in_setup_mode(variables)) return Done{};
  const Status removed = esp.remove(kEnrolledPath);
  return removed || removed.not_found() ? variables.set(var::kEnrolled, "") : removed;
}

std::vector<Entry> key_set_entries(const Config& config, Volume& esp, Variables& variables) {
  std::vector<Entry> entries;
  if (config.key_enrolment == KeyEnrolment::Off || !is_in_setup_mode(variables)) return entries;
  const auto sets = esp.list(kKeysDirectory);
  if (!sets) return entries;
  for (const DirectoryItem& set : *sets) {
    if (!set.is_directory || set.name.starts_with('.')) continue;
    entries.push_back(
        automatic_entry(concat({kKeySetPrefix, set.name}), concat({"Enrol Secure Boot keys: ", set.name})));
  }
  return entries;
}

Failure enrol_keys(const Entry& entry, const Config& config, Volume& esp, Variables& variables,
                   Machine& machine) {
  const auto path_of = [&](const Variable& variable) {
    return concat({kKeysDirectory, "/", std::string_view(entry.id).substr(kKeySetPrefix.size()), "/",
                   variable.name, ".auth"});
  };
  // Nothing is written until every file has been read.
  std::array<std::string, kKeyVariables.size()> updates;
  for (size_t i = 0; i < updates.size(); ++i) {
    auto bytes = esp.read(path_of(kKeyVariables[i]), 0, kMaxKeyFileBytes);
    if (bytes.not_found() && kKeyVariables[i].name == "dbx") continue;
    if (bytes && bytes->empty()) bytes = Failure{"it is empty"};
    if (!bytes) return file_failure("key", path_of(kKeyVariables[i]), bytes.failure());
    updates[i] = std::move(*bytes);
  }
  if (const Status noted = variables.set(var::kEnrolled, "1"); !noted) return noted.failure();
  for (size_t i = 0; i < updates.size(); ++i) {
    const Status stored = updates[i].empty() ? Done{} : variables.set(kKeyVariables[i], updates[i]);
    if (!stored) return {concat({"the firmware refused ", path_of(kKeyVariables[i]), ": ", stored.cause()})};
  }
  machine.say("the Secure Boot keys are enrolled");
  if (!esp.write(kEnrolledPath, "\n")) machine.say("cannot note that on the ESP");
  config.powers_off_after_enrolment ? machine.power_off() : machine.reset();
  return {"the firmware does not reset"};
}

}  // namespace tally
