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
.PHONY: all install clean programs-dependencies FORCE
.DEFAULT_GOAL := all

include make/compile.mk

MODULES := libsystemd blkid mount efivar efiboot libcrypto libssl libzstd libcurl libarchive libbtrfsutil libcryptsetup fdisk
# Of these, only the headers are used, so that a package from one release of Debian also runs on the next.
HEADER_MODULES := fmt nlohmann_json CLI11
MODULE_FLAGS := $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags-only-I $(MODULES) $(HEADER_MODULES) 2>/dev/null))
HOST_FLAGS := $(LANGUAGE) $(MODULE_FLAGS)
PRODUCT_FLAGS := $(HOST_FLAGS) $(CPPFLAGS) $(CXXFLAGS)
# Each program takes from our libraries, and from these, only what it calls. That keeps tallyctl quick to start.
HOST_LIBS := -Wl,--as-needed $(shell $(PKG_CONFIG) --libs $(MODULES) 2>/dev/null) -pthread

SHARED := $(call sources,shared)
SHARED := $(call sources,shared)
PROGRAMS := tallyctl tallyupdate tallyroot tallyrestore

include make/loader.mk

all: $(LOADER_FILE) $(PROGRAMS:%=build/bin/%) $(patsubst docs/%.scd,build/%,$(wildcard docs/man/*.scd)) \
  build/compile_commands.json

$(eval $(call flavour,host,PRODUCT_FLAGS))
build/obj/host/flags: | programs-dependencies
programs-dependencies:
	@scripts/check-dependencies programs '$(CXX)' '$(PKG_CONFIG)' $(MODULES) $(HEADER_MODULES)

HOST_LIBRARIES := $(LIBRARIES:%=build/obj/host/%.a)
$(HOST_LIBRARIES): build/obj/host/%.a: $$(call objects,host,$$(call library_sources,$$*)) %/.
	@rm -f $@
	@$(AR) qcsT $@ $(filter %.o,$^)

$(PROGRAMS:%=build/bin/%): build/bin/%: $$(call objects,host,$$(call sources,userspace/programs/$$*)) $(HOST_LIBRARIES)
	$(call link,$(CXXFLAGS))

build/man/%: docs/man/%.scd | build/obj/host/flags
	@mkdir -p $(@D)
	@scdoc <$< >$@

build/compile_commands.json: FORCE
	@mkdir -p $(@D)
	@{ $(call list_commands,$(PRODUCT_FLAGS) -include make/common.hpp,$(filter-out test/firmware/%,$(call sources,shared userspace test))); \
	   $(call list_commands,$(EFI_FLAGS),$(call sources,efi test/firmware)); } | sed '1s/^,/[/; $$s/$$/]/' >$@

clean:
	rm -rf build

include make/install.mk make/packages.mk make/checks.mk
-include $(shell find build/obj -name '*.d' 2>/dev/null)
