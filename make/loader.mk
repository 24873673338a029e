# The loader, for the processor that $(CXX) compiles for. `make loader` builds nothing else.
# CXXFLAGS and LDFLAGS are meant for programs that run under Linux, so the loader takes EFI_CXXFLAGS and EFI_LDFLAGS.

EFI_ARCH := $(firstword $(subst -, ,$(shell $(CXX) -dumpmachine 2>/dev/null)))
EFI_OUTPUT ?= build/efi
EFI_PREFIX ?= $(or $(shell $(PKG_CONFIG) --variable=prefix gnu-efi 2>/dev/null),/usr)
EFI_INCLUDE ?= $(EFI_PREFIX)/include/efi

ifeq ($(EFI_ARCH),aarch64)
EFI_SUFFIX := aa64
EFI_ARCH_FLAGS := -mstrict-align -mno-outline-atomics -mbranch-protection=none
else ifeq ($(EFI_ARCH),x86_64)
EFI_SUFFIX := x64
EFI_ARCH_FLAGS := -DGNU_EFI_USE_MS_ABI -mno-red-zone
EFI_ARCH_LINK := -Wl,-z,pack-relative-relocs
else ifeq ($(EFI_ARCH),)
# There is no compiler, which check-dependencies will say.
EFI_SUFFIX := none
else
$(error $(CXX) compiles for $(EFI_ARCH), and tallyboot runs only on x86_64 and aarch64; set CROSS_COMPILE)
endif

# With COFF symbols left in, sbsign warns of gaps. From binutils 2.46 on, --target would also set the input's format.
to_pe = $(OBJCOPY) --strip-all -j .text -j .data -j .rela -j .reloc -j .sdmagic -j .sbat \
  --output-target efi-app-$(EFI_ARCH) $< $@

# From gnu-efi 3.0.18 on, CHAR16 is wchar_t.
EFI_FLAGS := $(LANGUAGE) -fshort-wchar -fsized-deallocation -isystem $(EFI_INCLUDE) -isystem $(EFI_INCLUDE)/$(EFI_ARCH) \
  -include efi/firmware/library_options.hpp $(EFI_ARCH_FLAGS)
# With -mgeneral-regs-only, clang refuses the standard headers, since they mention long double.
NO_FLOATING_POINT := $(or $(call supported,-mno-implicit-float),-mgeneral-regs-only)
EFI_CODE := -Oz -flto $(NO_FLOATING_POINT) -fpie -fvisibility=hidden -fno-builtin -fno-exceptions -fno-rtti \
  -fno-threadsafe-statics -fno-stack-protector -fno-asynchronous-unwind-tables -fcf-protection=none \
  -fno-strict-aliasing -fmerge-all-constants -U_FORTIFY_SOURCE \
  $(call supported,-fno-inline-functions-called-once -fno-tree-loop-distribute-patterns) $(EFI_CXXFLAGS)
EFI_LINK := $(call supported,-flto-partition=one) -nostdlib -static-pie $(EFI_ARCH_LINK) \
  -Wl,--no-dynamic-linker,-z,max-page-size=4096,-z,text,-z,norelro,-z,noexecstack,--no-undefined,--build-id=none $(EFI_LDFLAGS)

LOADER_FILE := $(EFI_OUTPUT)/tallyboot$(EFI_SUFFIX).efi
efi_objects = $(call objects,$(EFI_SUFFIX),$(1))

.PHONY: loader aarch64

loader: $(LOADER_FILE)

build/obj/$(EFI_SUFFIX)/flags: FORCE
	@scripts/check-dependencies loader '$(CXX)' '$(OBJCOPY)' $(EFI_INCLUDE)/efi.h
	$(call remember,$(CXX) $(EFI_FLAGS) $(EFI_CODE) $(EFI_LINK))

build/obj/$(EFI_SUFFIX)/%.o: %.cpp build/obj/$(EFI_SUFFIX)/flags
	$(call compile,$(EFI_FLAGS) $(EFI_CODE) $(RUNTIME_CODE))
# The compiler adds calls of the runtime too late for link-time optimisation to see them.
%/efi/firmware/runtime.o: private RUNTIME_CODE := -O2 -fno-lto $(call supported,-Wno-sized-deallocation)

$(LOADER_FILE:.efi=.elf): $(call efi_objects,$(call sources,efi) $(SHARED))

build/%.elf: efi/firmware/image.lds
	@mkdir -p $(@D)
	$(QUIET)$(CXX) $(EFI_CODE) $(EFI_LINK) -T efi/firmware/image.lds $(filter %.o,$^) -o $@

build/%.efi: build/%.elf scripts/mark-nx-compatible
	@echo "  link     $@"
	$(QUIET)$(to_pe)
	$(QUIET)scripts/mark-nx-compatible $@

# Debian cannot install gnu-efi for two processors at once, so this target downloads and unpacks the other. The
# tests need its shim.
AARCH64_EFI := build/gnu-efi-arm64/usr
FOR_AARCH64 := CXX=aarch64-linux-gnu-g++ OBJCOPY=aarch64-linux-gnu-objcopy EFI_PREFIX=$(AARCH64_EFI) EFI_OUTPUT=build/aarch64

$(AARCH64_EFI)/lib/shim/shimaa64.efi:
	@scripts/install-packages aarch64
	@scripts/unpack-packages arm64 build/gnu-efi-arm64 gnu-efi shim-unsigned

aarch64: | $(AARCH64_EFI)/lib/shim/shimaa64.efi
	@$(MAKE) $(FOR_AARCH64) loader
