#include "userspace/linux/running_kernel.hpp"

#include <gtest/gtest.h>

#include "test/harness/workspace.hpp"

namespace tally::test {
namespace {

TEST(RunningKernel, AKexecIsToldFromABootThroughTheFirmware) {
  struct Boot {
    const char* name;
    bool is_kexec;
    const char* loader_type;
    const char* devicetree = "";
    const char* version = "6.12.9-arm64\n";
    // The initrd starts at "1". Without an end, the kernel uses ACPI and has not unpacked the tree.
    const char* initrd_end = nullptr;
  };
  for (const Boot& boot : std::initializer_list<Boot>{
           {"x86's EFI stub", false, "33\n"},
           {"x86's kexec", true, "208\n"},
           {"AArch64's EFI stub", false, "", "linux,uefi-system-table"},
           {"kexec_file_load", true, "", "linux,booted-from-kexec"},
           {"kexec_load under ACPI", true, "", "linux,initrd-start"},
           {"kexec_load on a board", true, "", "linux,initrd-start", "6.1.0\n", "2"},
           {"a board's empty initrd", false, "", "linux,initrd-start", "6.1.0\n", "1"},
           {"an old EFI stub", false, "", "linux,initrd-start", "5.15.2\n", "2"}}) {
    const Workspace root;
    write(root / "proc/sys/kernel/bootloader_type", boot.loader_type);
    write(root / "proc/sys/kernel/osrelease", boot.version);
    write(root / "sys/firmware/fdt", boot.devicetree);
    if (boot.initrd_end != nullptr) {
      write(root / "sys/firmware/devicetree/base/chosen/linux,initrd-start", "1");
      write(root / "sys/firmware/devicetree/base/chosen/linux,initrd-end", boot.initrd_end);
    }
    EXPECT_EQ(was_started_by_kexec(root.path()), boot.is_kexec) << boot.name;
  }
}

}  // namespace
}  // namespace tally::test
