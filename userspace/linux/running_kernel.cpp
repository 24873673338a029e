#include "userspace/linux/running_kernel.hpp"

#include <fcntl.h>

#include "shared/settings.hpp"
#include "shared/version.hpp"
#include "userspace/base/descriptor.hpp"

namespace tally {

std::string kernel_command_line() {
  constexpr size_t kMaxCommandLineBytes = size_t{64} * 1024;
  return replace_all(read_file("/proc/cmdline", kMaxCommandLineBytes).value_or(""), '\n', ' ');
}

std::string boot_devicetree(const Path& root) {
  // Linux accepts none that is larger.
  constexpr size_t kMaxDevicetreeBytes = size_t{2} * 1024 * 1024;
  const auto file = Descriptor::open(root / "sys/firmware/fdt", O_RDONLY);
  const auto tree = file ? file->read(kMaxDevicetreeBytes) : file.failure();
  return tree ? *tree : "";
}

// The generator makes the same checks.
bool was_started_by_kexec(const Path& root) {
  // In x86's boot protocol, kexec is loader 0xD0.
  if (file_holds(root / "proc/sys/kernel/bootloader_type", "208\n")) return true;
  const std::string tree = boot_devicetree(root);
  if (contains(tree, "linux,booted-from-kexec")) return true;

  // kexec_load leaves no such mark. It names the initrd in the devicetree, which the EFI stub has not done
  // since Linux 6.1. Some boards' trees name an empty one. Under ACPI, the tree is not unpacked.
  const auto small_file = [](const Path& path) { return read_file(path, kMaxSettingsBytes).value_or(""); };
  if (!contains(tree, "linux,initrd-start") ||
      std::is_lt(compare_versions(small_file(root / "proc/sys/kernel/osrelease"), "6.1")))
    return false;
  const Path chosen = root / "sys/firmware/devicetree/base/chosen";
  return !std::filesystem::exists(chosen) ||
         small_file(chosen / "linux,initrd-start") != small_file(chosen / "linux,initrd-end");
}

}  // namespace tally
