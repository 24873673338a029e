#include "userspace/update/components/service_units.hpp"

#include "shared/settings.hpp"

namespace tally::update {

Path service_directory(const Device& device, const std::string& name) {
  return device.settings.state_directory / "services" / name;
}

std::string service_version(const Spec& spec) {
  constexpr size_t kDigits = 16;
  return digest_of(concat({spec.files.at(0).name, spec.files.at(0).digest, spec.files.at(1).digest}))
      .substr(0, kDigits);
}

void attach_service(Device& device, const std::string& name, const Spec* wanted, IfAttached if_attached) {
  FileSystem& files = device.files;
  const Path units = device.in_system("/run/systemd/system");
  // The unit's name and, once systemd has been told, a line with the version.
  const Path note = device.in_system("/run/tallyboot/services") / name;
  const std::string before = files.read_text(note, kMaxSettingsBytes).value_or("");
  const std::string old_unit(split(before, '\n').front());
  const std::string unit = wanted == nullptr || wanted->files.empty() ? "" : wanted->files.front().name;
  const std::string after = unit.empty() ? "" : concat({unit, "\n", service_version(*wanted), "\n"});
  if (before == after) {
    if (!unit.empty() && if_attached == IfAttached::Start) device.systemd.queue(UnitJob::Start, unit);
    return;
  }

  for (const Path& directory : {units, note.parent_path()}) files.make_directories(directory);
  if (!old_unit.empty() && old_unit != unit) {
    files.replace(note, old_unit);
    device.systemd.queue(UnitJob::Stop, old_unit);
    files.remove(units / old_unit);
  }
  if (!unit.empty()) {
    const Path version = service_directory(device, name) / service_version(*wanted);
    const auto text = files.read_text(version / "unit", 2 * kMaxSettingsBytes);
    if (!text) throw Error((version / "unit").string() + " is missing; install another version");
    files.replace(note, unit);
    files.replace(units / unit, *text);
  }
  // systemd finds a new unit by itself, and a reload would slow every boot.
  if (!before.empty() || if_attached == IfAttached::Leave) device.systemd.reload();
  if (!unit.empty()) device.systemd.queue(UnitJob::Restart, unit);
  files.replace(note, after);
}

}  // namespace tally::update
