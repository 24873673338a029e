PREFIX ?= /usr
DESTDIR ?=
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),,$(PREFIX))/etc
CXXFLAGS ?= -O2
LDFLAGS ?= -Wl,-z,relro,-z,now
MAKEFLAGS += --no-builtin-rules --no-print-directory
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(shell nproc)
endif

LANGUAGE := -std=c++20 -I. -Wall -Wextra -Wconversion -Werror
HOST_FLAGS := $(LANGUAGE) -DFMT_HEADER_ONLY
# Each program takes from the archive, and from these, only what it calls. That keeps tallyctl quick to start.
HOST_LIBS := -Wl,--as-needed -lsystemd -lblkid -lmount -lefivar -lefiboot -lcrypto -lzstd -lcurl -pthread
# From gnu-efi 3.0.18 on, CHAR16 is wchar_t.
EFI_FLAGS := $(LANGUAGE) -fshort-wchar -isystem /usr/include/efi -isystem /usr/include/efi/x86_64 -DGNU_EFI_USE_MS_ABI -mno-red-zone
# gnu-efi's linker script keeps only the plain .bss section.
EFI_CODE := -Oz -flto -fno-inline-functions-called-once -mgeneral-regs-only -fpie -fvisibility=hidden -fno-builtin -fno-tree-loop-distribute-patterns -fno-exceptions \
  -fno-rtti -fno-threadsafe-statics -fno-stack-protector -fno-asynchronous-unwind-tables -fcf-protection=none \
  -fno-zero-initialized-in-bss -fno-strict-aliasing -U_FORTIFY_SOURCE

sources = $(sort $(shell find $(1) -name '*.cpp'))
objects = $(patsubst %.cpp,build/obj/$(1)/%.o,$(2))

SHARED := $(call sources,shared)
LOADER := $(call sources,efi)
LIBRARY := $(SHARED) $(call sources,userspace/platform userspace/boot userspace/health userspace/update userspace/cli)
PROGRAMS := tallyctl tallyupdate tallyroot

.PHONY: all install clean build-packages
.DELETE_ON_ERROR:
.SECONDEXPANSION:

PRODUCTS := build/efi/tallybootx64.efi $(PROGRAMS:%=build/bin/%) $(patsubst docs/%.scd,build/%,$(wildcard docs/man/*.scd))

all: $(PRODUCTS)

build-packages:
	@scripts/install-packages build

define compile
@mkdir -p $(@D)
@echo "  compile  $@"
@$(CXX) $(1) -MMD -MP -c $< -o $@
endef

define link
@mkdir -p $(@D)
@echo "  link     $@"
@$(CXX) $(LDFLAGS) $^ $(1) $(HOST_LIBS) -o $@
endef

build/obj/efi/%.o: %.cpp | build-packages
	$(call compile,$(EFI_FLAGS) $(EFI_CODE))
build/obj/host/%.o: %.cpp | build/obj/host/common.hpp.gch
	$(call compile,$(HOST_FLAGS) $(CPPFLAGS) $(CXXFLAGS) -include build/obj/host/common.hpp)

# The standard headers are parsed once, and not for each file.
COMMON_HEADERS := algorithm chrono filesystem functional map memory optional span string thread vector
# Usage: $(call precompile,FLAGS,MORE_HEADERS)
define precompile
@mkdir -p $(@D)
@printf '#include <%s>\n' $(COMMON_HEADERS) $(2) >$(basename $@)
@$(CXX) $(HOST_FLAGS) $(1) -x c++-header $(basename $@) -o $@
endef

build/obj/host/common.hpp.gch: | build-packages
	$(call precompile,$(CPPFLAGS) $(CXXFLAGS))

build/obj/host/libtally.a: $(call objects,host,$(LIBRARY))
	@rm -f $@
	@$(AR) qcsT $@ $^

$(PROGRAMS:%=build/bin/%): build/bin/%: $$(call objects,host,$$(call sources,userspace/$$*)) build/obj/host/libtally.a
	$(call link)

build/efi/tallybootx64.so: $(call objects,efi,$(LOADER) $(SHARED))

# The compiler adds calls of the runtime too late for link-time optimisation to see them.
%/efi/firmware/runtime.o: EFI_CODE += -O2 -fno-lto -Wno-sized-deallocation

EFI_LINK := -flto-partition=one -nostdlib -static-pie \
  -Wl,--no-dynamic-linker,-z,text,-z,norelro,-z,noexecstack,--no-undefined,--build-id=none

build/%.so:
	@mkdir -p $(@D)
	@$(CXX) $(EFI_CODE) $(EFI_LINK) -T /usr/lib/elf_x86_64_efi.lds /usr/lib/crt0-efi-x86_64.o $^ /usr/lib/libgnuefi.a -o $@

# With COFF symbols left in, sbsign warns of gaps.
build/%.efi: build/%.so
	@echo "  link     $@"
	@objcopy --strip-all -j .text -j .data -j .rodata -j .dynamic -j .rela -j .reloc -j .sdmagic -j .sbat \
	  --target efi-app-x86_64 $< $@

build/man/%: docs/man/%.scd | build-packages
	@mkdir -p $(@D)
	@scdoc <$< >$@

# Usage: $(call install_template,SOURCE,MODE,DIRECTORY)
install_template = sed 's|@PREFIX@|$(PREFIX)|g' $(1) | install -D -m $(2) /dev/stdin "$(DESTDIR)$(PREFIX)/$(3)/$(notdir $(1))"

# Usage: $(call install_link,HOOK,PATH_IN_ETC). A file of the administrator's own stays.
install_link = link="$(DESTDIR)$(SYSCONFDIR)/$(2)"; mkdir -p "$${link%/*}" && \
  { [ -e "$$link" ] || ln -sf "$(PREFIX)/lib/tallyboot/$(1)" "$$link"; }

# Usage: $(call install_for_initramfs,FILE,PATH). initramfs-tools looks in /usr/share and /etc, and dracut in /usr/lib.
INITRAMFS := $(if $(filter /usr,$(PREFIX)),/usr/share,$(SYSCONFDIR))/initramfs-tools
DRACUT := $(if $(filter /usr/local,$(PREFIX)),/usr,$(PREFIX))/lib/dracut/modules.d/90tallyboot
install_for_initramfs = sed 's|@PREFIX@|$(PREFIX)|g' userspace/hooks/initramfs/$(1) | \
  install -D -m 755 /dev/stdin "$(DESTDIR)$(2)"

install: all
	install -D -m 755 -t "$(DESTDIR)$(PREFIX)/bin" build/bin/tallyctl build/bin/tallyupdate
	install -D -m 644 build/efi/tallybootx64.efi "$(DESTDIR)$(PREFIX)/lib/tallyboot/tallybootx64.efi"
	@$(call install_template,units/tallyboot-generator,755,lib/systemd/system-generators)
	@$(foreach unit,$(wildcard units/*.service units/*.timer),$(call install_template,$(unit),644,lib/systemd/system) &&) true
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/man/man8" build/man/*.8
	install -D -m 644 build/man/tallyboot.7 "$(DESTDIR)$(PREFIX)/share/man/man7/tallyboot.7"
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/doc/tallyboot" docs/*.md
	install -D -m 644 packaging/tallyctl.bash "$(DESTDIR)$(PREFIX)/share/bash-completion/completions/tallyctl"
	install -D -m 644 packaging/tallyupdate.bash "$(DESTDIR)$(PREFIX)/share/bash-completion/completions/tallyupdate"
	install -D -m 755 -t "$(DESTDIR)$(PREFIX)/lib/tallyboot" build/bin/tallyroot \
	  $(filter-out %/initramfs,$(wildcard userspace/hooks/*))
	@$(call install_for_initramfs,steps,$(PREFIX)/lib/tallyboot/initramfs/steps)
	@$(call install_for_initramfs,tools-hook,$(INITRAMFS)/hooks/tallyboot)
	@$(foreach stage,init-top local-bottom init-bottom,\
	  $(call install_for_initramfs,tools-script,$(INITRAMFS)/scripts/$(stage)/tallyboot) &&) true
	@$(call install_for_initramfs,dracut-module,$(DRACUT)/module-setup.sh)
	@$(call install_link,login-message,update-motd.d/92-tallyboot)
	@$(call install_link,kernel-install-plugin,kernel/install.d/90-loaderentry.install)
	@$(call install_link,kernel-install-plugin,kernel/install.d/90-uki-copy.install)
	@$(call install_link,debian-kernel-hook,kernel/postinst.d/zz-tallyboot)
	@$(call install_link,debian-kernel-hook,kernel/postrm.d/zz-tallyboot)
	@$(call install_link,debian-kernel-hook,initramfs/post-update.d/tallyboot)

clean:
	rm -rf build

include efi/aarch64.mk packaging/deb.mk test/tests.mk
-include $(shell find build/obj -name '*.d' 2>/dev/null)
