# The tests, the demo and the lint. The top Makefile includes this.

HARNESS := $(call objects,sanitized,$(call sources,test/harness) $(SHARED))
FIRMWARE_WRAPPERS := $(addprefix efi/firmware/,device_path.cpp file_volume.cpp nvram.cpp runtime.cpp uefi.cpp)
TEST_LIBS := $(SANITIZE) -lgmock -lgtest_main -lgtest -lrapidcheck -pthread
QUICK_TESTS := build/test/unit build/test/cli
GUEST_TESTS := build/test/system build/test/boot
INSTALLED_GUEST := build/guest/installed/esp.img

.PHONY: test test-quick demo lint format test-packages guest-packages lint-packages

# In a chain, since apt runs one at a time.
test-packages: build-packages
	@scripts/install-packages test
guest-packages: test-packages
	@scripts/install-packages guest
lint-packages: test-packages
	@scripts/install-packages lint

build/obj/sanitized/gmock.hpp.gch: | test-packages
	$(call precompile,$(SANITIZE),gmock/gmock.h)
$(call objects,sanitized,$(filter %_test.cpp,$(call sources,test))): \
  build/obj/sanitized/%.o: %.cpp | build/obj/sanitized/gmock.hpp.gch
	$(call compile,$(HOST_FLAGS) $(SANITIZE) -include build/obj/sanitized/gmock.hpp)

build/test/unit: $(call objects,sanitized,$(call sources,test/unit) $(LIBRARY) $(LOADER_POLICY))
build/test/cli: $(call objects,sanitized,$(call sources,test/cli)) | build/test/tallyctl build/efi/tallybootx64.efi
build/test/boot: $(call objects,sanitized,$(call sources,test/boot))
build/test/system: $(call objects,sanitized,$(call sources,test/system))
$(GUEST_TESTS): | build/test/stand_in.efi build/test/quirks.efi build/efi/tallybootx64.efi
$(QUICK_TESTS) $(GUEST_TESTS): $(HARNESS)
	$(call link,$(TEST_LIBS))

build/test/tallyctl: $(call objects,sanitized,$(TALLYCTL) $(LIBRARY))
	$(call link,$(SANITIZE))

build/test/demo build/test/provision: build/test/%: build/obj/sanitized/test/demo/%.o $(HARNESS)
	$(call link,$(SANITIZE))

build/test/stand_in.so build/test/quirks.so: build/test/%.so: \
  $(call objects,efi,test/firmware/%.cpp $(FIRMWARE_WRAPPERS) $(SHARED))

build/guest/root.ext4: scripts/build-guest $(shell find scripts/guest -type f) | guest-packages
	@scripts/build-guest $(@D)

$(INSTALLED_GUEST): build/guest/root.ext4 build/test/provision build/bin/tallyctl build/efi/tallybootx64.efi \
  $(wildcard units/*)
	@echo "Installing tallyboot in the guest. This takes under a minute."
	@rm -rf build/guest/staged
	@$(MAKE) -s install DESTDIR=build/guest/staged PREFIX=/usr
	@build/test/provision build/guest/staged $(@D)

test-quick: all $(QUICK_TESTS)
	@scripts/run-tests $(QUICK_TESTS)

test: all $(QUICK_TESTS) $(GUEST_TESTS) $(INSTALLED_GUEST) | guest-packages
	@scripts/run-tests $(GUEST_TESTS) $(QUICK_TESTS)

demo: build/test/demo $(INSTALLED_GUEST) | guest-packages
	@build/test/demo

ALL_SOURCES := $(call sources,shared efi userspace test)
ALL_HEADERS := $(shell find shared efi userspace test -name '*.hpp')
SHELL_SCRIPTS := .ci/run $(shell grep -rlE '^.!/bin/(ba)?sh' scripts units)

define tidy
@echo "  lint     $*.cpp"
@mkdir -p $(@D)
@clang-tidy --quiet $*.cpp -- $(1) -Wno-everything >$@ 2>&1 || { cat $@; false; }
endef

# Each follows its object file, and so every header that the source includes.
build/lint/host/%.ok: build/obj/sanitized/%.o .clang-tidy | lint-packages
	$(call tidy,$(HOST_FLAGS))
build/lint/efi/%.ok: build/obj/efi/%.o .clang-tidy | lint-packages
	$(call tidy,$(EFI_FLAGS))

lint: $(patsubst %.cpp,build/lint/efi/%.ok,$(filter efi/% test/firmware/%,$(ALL_SOURCES))) \
  $(patsubst %.cpp,build/lint/host/%.ok,$(filter-out efi/% test/firmware/%,$(ALL_SOURCES)))
	@clang-format --dry-run -Werror $(ALL_SOURCES) $(ALL_HEADERS)
	@shellcheck $(SHELL_SCRIPTS)

format: | lint-packages
	@clang-format -i $(ALL_SOURCES) $(ALL_HEADERS)
