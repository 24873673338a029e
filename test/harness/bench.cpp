#include "test/harness/bench.hpp"

#include "shared/counter.hpp"
#include "shared/text.hpp"

namespace tally::test {
namespace {

constexpr const char* kTestCertificate = "/usr/share/ovmf/PkKek-1-snakeoil.pem";

void write_test_key(const Path& file) {
  must_run({"openssl", "rsa", "-in", "/usr/share/ovmf/PkKek-1-snakeoil.key", "-passin", "pass:snakeoil",
            "-out", file});
}

}  // namespace

Path loader_file(Processor processor) {
  if (processor == Processor::Aarch64) return project_path("build/aarch64/tallybootaa64.efi");
  // scripts/test-distributions boots loaders that were built elsewhere.
  const char* other = std::getenv("TALLYBOOT_TEST_LOADER");
  return other != nullptr ? other : project_path("build/efi/tallybootx64.efi");
}

Path stand_in_file(Processor processor) {
  return project_path(processor == Processor::X64 ? "build/test" : "build/aarch64") / "stand_in.efi";
}

Path quirks_file(Processor processor) {
  return stand_in_file(processor).replace_filename("quirks.efi");
}

std::string removable_path(Processor processor) {
  return processor == Processor::X64 ? "/EFI/BOOT/BOOTX64.EFI" : "/EFI/BOOT/BOOTAA64.EFI";
}

std::string installed_path(Processor processor) {
  return processor == Processor::X64 ? "/EFI/tallyboot/tallybootx64.efi" : "/EFI/tallyboot/tallybootaa64.efi";
}

std::string signed_copy(const Path& program) {
  const Workspace scratch;
  write_test_key(scratch / "key");
  const Outcome outcome = run({"sbsign", "--key", scratch / "key", "--cert", kTestCertificate, "--output",
                               scratch / "signed", program});
  if (outcome.status != 0 ||
      (program.filename().native().starts_with("tallyboot") && contains(outcome.errors, "warning")))
    throw std::runtime_error("sbsign: " + outcome.errors);
  return read(scratch / "signed");
}

std::string signed_key_update(const std::string& variable) {
  const Workspace scratch;
  write_test_key(scratch / "key");
  must_run({"openssl", "x509", "-in", kTestCertificate, "-outform", "der", "-out", scratch / "der"});
  must_run({"sbsiglist", "--owner", "7a11b007-0000-4000-8000-000000000001", "--type", "x509", "--output",
            scratch / "list", scratch / "der"});
  must_run({"sbvarsign", "--attr",
            "NON_VOLATILE,BOOTSERVICE_ACCESS,RUNTIME_ACCESS,TIME_BASED_AUTHENTICATED_WRITE_ACCESS", "--key",
            scratch / "key", "--cert", kTestCertificate, "--output", scratch / "update", variable,
            scratch / "list"});
  return read(scratch / "update");
}

std::string Sighting::variable(const std::string& name) const {
  const auto found = variables.find(name);
  return found == variables.end() ? "" : found->second;
}

std::vector<Sighting> Sighting::all_in(std::string_view console) {
  constexpr std::string_view kPrefix = "stand-in: ";
  std::vector<Sighting> sightings;
  for (const std::string& line : lines_of(console)) {
    const size_t start = line.find(kPrefix);
    const size_t equals = line.find('=', start);
    if (equals == std::string::npos) continue;
    const std::string key = line.substr(start + kPrefix.size(), equals - start - kPrefix.size());
    const std::string value = line.substr(equals + 1);
    if (key == "image") {
      sightings.push_back({value, "", "", {}});
    } else if (key == "options") {
      sightings.back().options = value;
    } else if (key == "initrd") {
      sightings.back().initrd = value;
    } else {
      sightings.back().variables[key] = value;
    }
  }
  return sightings;
}

Bench::Bench(const std::vector<std::string_view>& more_partitions) {
  std::vector<std::string_view> types{kEspType};
  types.insert(types.end(), more_partitions.begin(), more_partitions.end());
  disk.create(types);
  for (size_t i = 0; i < types.size(); ++i) disk.format(i);
  esp.copy("/EFI/BOOT/BOOTX64.EFI", loader_file());
}

void Bench::use_aarch64(FirmwareMake firmware) {
  hardware.processor = Processor::Aarch64;
  hardware.firmware = firmware;
  esp.copy(removable_path(hardware.processor), loader_file(hardware.processor));
}

void Bench::add_entry(const std::string& name, const std::string& more_lines, size_t partition) const {
  const std::string stem = EntryName::parse(name + ".conf").stem;
  const Fat fat = disk.partition(partition);
  fat.copy("/" + stem + "/linux", stand_in_file(hardware.processor));
  fat.put("/" + stem + "/initrd", "initrd of " + stem);
  fat.put("/loader/entries/" + name + ".conf",
          concat({"linux /", stem, "/linux\ninitrd /", stem, "/initrd\n", more_lines}));
}

void Bench::add_quirks(const std::string& settings) const {
  esp.copy(installed_path(hardware.processor), loader_file(hardware.processor));
  esp.copy(removable_path(hardware.processor), quirks_file(hardware.processor));
  esp.put("/quirks.conf", settings);
}

void Bench::enable_secure_boot() {
  hardware.has_secure_boot = true;
  esp.put("/EFI/BOOT/BOOTX64.EFI", signed_copy(loader_file()));
}

Qemu Bench::start() {
  Hardware machine = hardware;
  machine.add_disk(disk.image(), disk_options);
  return {machine, workspace.path()};
}

Sighting Bench::boot() {
  Qemu machine = start();
  return finish(machine);
}

Sighting Bench::boot_pressing(const std::string& keys) {
  Qemu machine = start();
  machine.console().await("h help");
  machine.console().send(keys);
  return finish(machine);
}

Sighting Bench::finish(Qemu& machine) {
  // Where nothing boots, the firmware would go on to its shell and wait there.
  for (std::string line; !contains(line, "stand-in powers off");) {
    line = machine.console().await("\n");
    if (contains(line, "BdsDxe: failed") || contains(line, "EFI LOAD FAILED"))
      throw std::runtime_error("nothing booted:\n" + machine.console().transcript());
  }
  machine.await_power_off();
  console = machine.console().transcript();
  return Sighting::all_in(console).back();
}

size_t Bench::resets() const {
  return count_firmware_starts(console) - 1;
}

size_t count_firmware_starts(std::string_view console) {
  size_t starts = 0;
  for (const std::string& line : lines_of(console))
    starts += contains(line, "BdsDxe: starting") || line.starts_with("U-Boot 20") ? 1U : 0U;
  return starts;
}

}  // namespace tally::test
