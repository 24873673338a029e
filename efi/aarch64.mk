# The loader for AArch64, cross-compiled: `make aarch64`.

ARM := aarch64-linux-gnu-
ARM_EFI := build/gnu-efi-arm64/usr
ARM_FLAGS := $(LANGUAGE) -fshort-wchar -isystem $(ARM_EFI)/include/efi -isystem $(ARM_EFI)/include/efi/aarch64 \
  -mstrict-align -mno-outline-atomics -mbranch-protection=none

.PHONY: aarch64 aarch64-packages

aarch64: build/aarch64/tallybootaa64.efi

aarch64-packages: build-packages
	@scripts/install-packages aarch64

$(ARM_EFI)/lib/libgnuefi.a: | aarch64-packages
	@scripts/unpack-packages arm64 build/gnu-efi-arm64 gnu-efi

build/obj/aarch64/%.o: CXX := $(ARM)g++
build/obj/aarch64/%.o: %.cpp | $(ARM_EFI)/lib/libgnuefi.a
	$(call compile,$(ARM_FLAGS) $(EFI_CODE))

build/aarch64/tallybootaa64.elf: $(call objects,aarch64,$(LOADER) $(SHARED))

build/aarch64/%.elf:
	@mkdir -p $(@D)
	@$(ARM)g++ $(EFI_CODE) $(EFI_LINK) -Wl,--no-warn-rwx-segments,--defsym=EFI_SUBSYSTEM=10,-e,0 \
	  -T $(ARM_EFI)/lib/elf_aarch64_efi.lds $(ARM_EFI)/lib/crt0-efi-aarch64.o $^ $(ARM_EFI)/lib/libgnuefi.a -o $@

# Here the start-up code is the PE header, so the file is a plain copy of memory, as long as the header says.
build/aarch64/%.efi: build/aarch64/%.elf
	@echo "  link     $@"
	@$(ARM)objcopy -j .text -j .dynamic -j .data -j .rodata -j '.rela*' -O binary $< $@
	@truncate -s %512 $@
