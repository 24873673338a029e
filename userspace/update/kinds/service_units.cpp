#include "userspace/update/kinds/service_units.hpp"

#include "shared/settings.hpp"
#include "userspace/update/bundle/crypto.hpp"

namespace tally::update {
namespace {

// What this boot has done about a service. Each member takes a line, and each instance one of its own.
struct ServiceNote {
  std::string unit_file;
  // This is empty until systemd has been told.
  std::string version = {};
  // These may be running. A unit file that is no template runs as itself, and is not listed.
  Strings instances = {};

  static ServiceNote of(const ComponentSpec* spec) {
    if (spec == nullptr || spec->files.empty()) return {};
    ServiceNote note{spec->files.front().name, service_version(*spec), service_units(*spec)};
    std::erase(note.instances, note.unit_file);
    return note;
  }

  static ServiceNote parse(std::string_view text) {
    const auto lines = split(text, '\n');
    ServiceNote note{std::string(lines.front()), lines.size() > 1 ? std::string(lines[1]) : ""};
    for (size_t i = 2; i + 1 < lines.size(); ++i) note.instances.emplace_back(lines[i]);
    return note;
  }

  std::string text() const {
    std::string lines = unit_file.empty() ? "" : format_text("{}\n{}\n", unit_file, version);
    for (const std::string& instance : instances) lines += instance + "\n";
    return lines;
  }

  ServiceNote untold() const { return {unit_file, "", instances}; }
  Strings units() const { return instances.empty() && !unit_file.empty() ? Strings{unit_file} : instances; }
  bool runs(const std::string& unit) const {
    const Strings all = units();
    return std::count(all.begin(), all.end(), unit) > 0;
  }
};

}  // namespace

std::string service_version(const ComponentSpec& spec) {
  constexpr size_t kDigits = 16;
  return digest_of(spec.files.at(0).name + spec.files.at(0).digest + spec.files.at(1).digest)
      .substr(0, kDigits);
}

Strings service_units(const ComponentSpec& spec) {
  if (spec.files.empty()) return {};
  const std::string& file = spec.files.front().name;
  Strings units;
  for (const std::string& instance : spec.fields.value("instances", Strings()))
    units.push_back(std::string(file).insert(file.find('@') + 1, instance));
  return units.empty() ? Strings{file} : units;
}

void ServiceUnits::attach(const std::string& name, const ComponentSpec* wanted, IfAttached if_attached) {
  const Path units = system_.path("/run/systemd/system");
  const Path note = system_.path("/run/tallyboot/services") / name;
  const ServiceNote before = ServiceNote::parse(files_.read_text(note, kMaxSettingsBytes).value_or(""));
  const ServiceNote after = ServiceNote::of(wanted);
  if (before.text() == after.text()) {
    if (if_attached == IfAttached::Leave) return;
    for (const std::string& unit : after.units()) systemd_.queue(UnitJob::Start, unit);
    return;
  }

  for (const Path& directory : {units, note.parent_path()}) files_.make_directories(directory);
  for (const std::string& unit : before.units()) {
    if (after.runs(unit)) continue;
    files_.replace(note, before.untold().text());
    systemd_.queue(UnitJob::Stop, unit);
  }
  if (!before.unit_file.empty() && before.unit_file != after.unit_file)
    files_.remove(units / before.unit_file);
  if (!after.unit_file.empty()) {
    const Path file = directory_of(name) / after.version / "unit";
    const auto text = files_.read_text(file, 2 * kMaxSettingsBytes);
    if (!text) throw Error(file.string() + " is missing; install another version");
    files_.replace(note, after.untold().text());
    files_.replace(units / after.unit_file, *text);
  }
  // systemd finds a new unit by itself, and a reload would slow every boot.
  if (!before.unit_file.empty() || if_attached == IfAttached::Leave) systemd_.reload();
  for (const std::string& unit : after.units()) {
    // An instance that was running this version already goes on undisturbed.
    const bool stays = before.version == after.version && before.runs(unit);
    systemd_.queue(stays ? UnitJob::Start : UnitJob::Restart, unit);
  }
  files_.replace(note, after.text());
}

}  // namespace tally::update
