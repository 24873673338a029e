# `make` builds the loader, the programs and the manual pages into build/. `make install` installs them, and
# `make deb` packages them. None of these installs a package or uses the network. docs/building.md has the variables.

comma := ,
PREFIX ?= /usr
DESTDIR ?=
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),,$(PREFIX))/etc
CROSS_COMPILE ?=
ifeq ($(origin CXX),default)
CXX := $(CROSS_COMPILE)g++
endif
ifeq ($(origin AR),default)
AR := $(CROSS_COMPILE)ar
endif
OBJCOPY ?= $(CROSS_COMPILE)objcopy
PKG_CONFIG ?= $(CROSS_COMPILE)pkg-config
# With the system's own compiler, the flags are those of a Debian package, so that `make deb` need not compile again.
ifeq ($(CXX)$(CPPFLAGS)$(CXXFLAGS)$(LDFLAGS),g++)
debian_flags = $(filter-out -g -ffile-prefix-map=%,$(shell DEB_BUILD_MAINT_OPTIONS=hardening=+all dpkg-buildflags --get $(1) 2>/dev/null))
CPPFLAGS := $(call debian_flags,CPPFLAGS)
DEFAULT_CXXFLAGS := $(call debian_flags,CXXFLAGS)
DEFAULT_LDFLAGS := $(call debian_flags,LDFLAGS)
endif
CXXFLAGS ?= $(or $(DEFAULT_CXXFLAGS),-O2)
LDFLAGS ?= $(or $(DEFAULT_LDFLAGS),-Wl$(comma)-z$(comma)relro$(comma)-z$(comma)now)
# The project's own checks set this to -Werror.
WERROR ?=

MAKEFLAGS += --no-builtin-rules --no-print-directory
ifeq ($(MAKELEVEL)$(filter -j%,$(MAKEFLAGS)),0)
MAKEFLAGS += -j$(shell nproc)
endif
.DELETE_ON_ERROR:
.SECONDEXPANSION:
.PHONY: all install clean FORCE
.DEFAULT_GOAL := all

include make/compile.mk

MODULES := libsystemd blkid mount efivar efiboot libcrypto libssl libzstd libcurl libarchive libbtrfsutil libcryptsetup fdisk
# Of these, only the headers are used, so that a package from one release of Debian also runs on the next.
HEADER_MODULES := fmt nlohmann_json CLI11
MODULE_FLAGS := $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags-only-I $(MODULES) $(HEADER_MODULES) 2>/dev/null))
HOST_FLAGS := $(LANGUAGE) -DFMT_HEADER_ONLY $(MODULE_FLAGS)
PRODUCT_FLAGS := $(HOST_FLAGS) $(CPPFLAGS) $(CXXFLAGS)
# Each program takes from the archive, and from these, only what it calls. That keeps tallyctl quick to start.
HOST_LIBS := -Wl,--as-needed $(shell $(PKG_CONFIG) --libs $(MODULES) 2>/dev/null) -pthread

SHARED := $(call sources,shared)
LIBRARY := $(SHARED) $(call sources,userspace/platform userspace/boot userspace/health userspace/snapshot \
  userspace/update userspace/cli)
PROGRAMS := tallyctl tallyupdate tallyroot tallyrestore
PROGRAM_SOURCES := $(call sources,$(PROGRAMS:%=userspace/%))
# The initramfs's agents need only a few files from these directories, and must not link the others' libraries.
SEPARATE := $(wildcard $(patsubst %,userspace/%/*.cpp,platform boot snapshot update/bundle update/model update/state))

include make/loader.mk

all: $(LOADER_FILE) $(PROGRAMS:%=build/bin/%) $(patsubst docs/%.scd,build/%,$(wildcard docs/man/*.scd)) \
  build/compile_commands.json

build/obj/host/flags: FORCE
	@scripts/check-dependencies programs '$(CXX)' '$(PKG_CONFIG)' $(MODULES) $(HEADER_MODULES)
	$(call remember,$(CXX) $(PRODUCT_FLAGS) $(LDFLAGS))

build/obj/host/common.hpp.gch: build/obj/host/flags
	$(call precompile,$(PRODUCT_FLAGS))
build/obj/host/%.o: %.cpp build/obj/host/common.hpp.gch
	$(call compile,$(PRODUCT_FLAGS) -include build/obj/host/common.hpp)
build/obj/host/%.joined.o: build/joined/%.cpp build/obj/host/common.hpp.gch
	$(call compile,$(PRODUCT_FLAGS) $(JOINED) -include build/obj/host/common.hpp)

build/obj/host/libtally.a: $(call objects,host,$(SEPARATE)) $(call joined,host,$(filter-out $(SEPARATE),$(LIBRARY)))
	@rm -f $@
	@$(AR) qcsT $@ $^

$(PROGRAMS:%=build/bin/%): build/bin/%: build/obj/host/userspace/%.joined.o build/obj/host/libtally.a
	$(call link,$(CXXFLAGS))

build/man/%: docs/man/%.scd | build/obj/host/flags
	@mkdir -p $(@D)
	@scdoc <$< >$@

build/compile_commands.json: FORCE
	@mkdir -p $(@D)
	@{ $(call list_commands,$(PRODUCT_FLAGS),$(LIBRARY) $(PROGRAM_SOURCES) $(filter-out test/firmware/%,$(call sources,test))); \
	   $(call list_commands,$(EFI_FLAGS),$(call sources,efi test/firmware)); } | sed '1s/^,/[/; $$s/$$/]/' >$@

clean:
	rm -rf build

include make/install.mk make/packages.mk make/checks.mk
-include $(shell find build/obj -name '*.d' 2>/dev/null)
