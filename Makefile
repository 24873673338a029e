PREFIX ?= /usr
DESTDIR ?=
CXXFLAGS ?= -O2
MAKEFLAGS += --no-builtin-rules
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(shell nproc)
endif

LANGUAGE := -std=c++20 -I. -Wall -Wextra -Wconversion -Werror
HOST_FLAGS := $(LANGUAGE) -DFMT_HEADER_ONLY
HOST_LIBS := -lsystemd -lblkid
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
EFI_FLAGS := $(LANGUAGE) -isystem /usr/include/efi -isystem /usr/include/efi/x86_64 -DGNU_EFI_USE_MS_ABI
# gnu-efi's linker script keeps only the plain .bss section, and the firmware's stack has no red zone.
EFI_CODE := -Os -fpie -fvisibility=hidden -fno-builtin -fno-tree-loop-distribute-patterns -fno-exceptions \
  -fno-rtti -fno-threadsafe-statics -fno-stack-protector -fno-asynchronous-unwind-tables -fcf-protection=none \
  -fno-zero-initialized-in-bss -fno-strict-aliasing -ffunction-sections -mno-red-zone -U_FORTIFY_SOURCE

sources = $(sort $(shell find $(1) -name '*.cpp'))
objects = $(patsubst %.cpp,build/obj/$(1)/%.o,$(2))

SHARED := $(call sources,shared)
LOADER := $(call sources,efi)

.PHONY: all clean
.DELETE_ON_ERROR:

all: build/efi/tallybootx64.efi

build/obj/efi/%.o: %.cpp Makefile
	@mkdir -p $(@D)
	@echo "  efi      $<"
	@$(CXX) $(EFI_FLAGS) $(EFI_CODE) -MMD -MP -c $< -o $@

build/efi/tallybootx64.so: $(call objects,efi,$(LOADER) $(SHARED))

build/efi/%.so:
	@mkdir -p $(@D)
	@$(LD) -nostdlib -static -pie --no-dynamic-linker -z text -z norelro -z noexecstack --no-undefined \
	  -T /usr/lib/elf_x86_64_efi.lds /usr/lib/crt0-efi-x86_64.o $^ /usr/lib/libgnuefi.a -o $@

# With COFF symbols left in, sbsign warns of gaps.
build/efi/%.efi: build/efi/%.so
	@echo "  link     $@"
	@objcopy --strip-all -j .text -j .data -j .dynamic -j .rela -j .reloc -j .sdmagic --target efi-app-x86_64 $< $@

clean:
	rm -rf build

-include $(shell find build/obj -name '*.d' 2>/dev/null)
