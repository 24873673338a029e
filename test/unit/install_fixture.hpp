// An ESP in a directory, a firmware that follows BootNext and BootOrder, and the installer between them.
#pragma once

#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "shared/config.hpp"
#include "shared/unicode.hpp"
#include "test/harness/bench.hpp"
#include "test/unit/fakes.hpp"
#include "userspace/esp/loader/install.hpp"
#include "userspace/report/doctor.hpp"

namespace tally::test {

class InstallFixture : public testing::Test {
 protected:
  InstallFixture() {
    write(esp / "linux", "");
    write(esp / "loader/entries/a.conf", "linux /linux\n");
  }

  // The real loader, as another version of three digits.
  Path release(const std::string& version) {
    std::string loader = read(loader_file());
    const std::string marker = "LoaderInfo: tallyboot ";
    write(root / version, loader.replace(loader.find(marker) + marker.size(), version.size(), version));
    return root / version;
  }

  Changes run(const std::function<void(Installer&)>& step) {
    Changes changes(mode);
    BootPartitions partitions(esp, {});
    Installer installer(partitions, variables, has_variables ? &options : nullptr, key, decimal(boots),
                        changes);
    step(installer);
    return changes;
  }
  Changes install(const Path& loader) {
    return run([&](Installer& installer) { installer.install(installer.prepare(loader)); });
  }
  Changes update(const Path& loader) {
    return run([&](Installer& installer) { installer.update(loader); });
  }
  Changes maintain(Installer::BootState boot = Installer::BootState::Unknown) {
    return run([&](Installer& installer) { installer.maintain(boot); });
  }
  Changes remove() {
    return run([](Installer& installer) { installer.remove(); });
  }

  // Returns the loader that an option leads to: its own file, or the one that shim is told to start.
  std::string loader_of(const std::string& number) {
    variables.put(var::kBootCurrent, number);
    const std::string bytes = *variables.get(
        {"Boot" + hexadecimal(read_number<uint16_t>(number, 0), 4), Lifetime::Persistent, Vendor::Global});
    const std::string argument =
        from_utf16_bytes(bytes.substr(bytes.rfind(std::string("\x7F\xFF\4\0", 4)) + 4));
    return argument.empty() ? options.current_file().value_or("nothing")
                            : replace_all(trim(argument), '\\', '/');
  }

  // Only the firmware and the loader run. Returns the loader's file name.
  std::string power_on() {
    ++boots;
    const auto next = variables.get(var::kBootNext);
    variables.put(var::kBootNext, "");
    const std::string loader = loader_of(next ? *next : variables.get(var::kBootOrder)->substr(0, 2));
    variables.put_text(var::kImageIdentifier, replace_all(loader, '/', '\\'));
    variables.put_text(var::kInfo, version_at(loader));
    return Path(loader).filename();
  }
  std::string boot() {
    std::string loader = power_on();
    maintain(Installer::BootState::WentWell);
    return loader;
  }

  // The loaders that the firmware would try.
  Strings boot_order() {
    const auto current = variables.get(var::kBootCurrent);
    Strings files;
    for (const uint16_t number : options.order())
      files.push_back(Path(loader_of(number_bytes(number))).filename());
    variables.put(var::kBootCurrent, current ? *current : "");
    return files;
  }

  std::string version_at(std::string_view path) { return loader_identity(esp / path.substr(1)).value_or(""); }

  Strings problems() {
    BootPartitions partitions(esp, {});
    Strings findings;
    for (const Diagnosis& diagnosis : diagnose_loader(partitions, variables, &options, decimal(boots))) {
      if (diagnosis.severity == Severity::Problem) findings.push_back(diagnosis.finding);
    }
    return findings;
  }

  // As grub-install does it.
  void install_grub(const std::string& shim = "UEFI SHIM\n$Version: 16.1") {
    write(esp / "EFI/debian/shimx64.efi", shim);
    write(esp / "EFI/debian/grubx64.efi", "GRUB");
    write(esp / "EFI/debian/mmx64.efi", "MokManager");
    options.publish({{"debian", "/EFI/debian/shimx64.efi", ""}}, BootOptions::Place::First);
  }

  Workspace root;
  Path esp = root / "esp";
  FakeVariables variables;
  BootOptions options{variables, {1, 2048, 4096, Disk::uuid_of(0)}};
  OwnerKey key{root / "etc"};
  Changes::Mode mode = Changes::Mode::Real;
  bool has_variables = true;
  size_t boots = 0;
};

}  // namespace tally::test
