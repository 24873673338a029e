# The tests, the demo and the lint. The top Makefile includes this.

HARNESS := $(call objects,sanitized,$(call sources,test/harness) $(SHARED))
FIRMWARE_WRAPPERS := $(addprefix efi/firmware/,device_path.cpp file_volume.cpp nvram.cpp runtime.cpp uefi.cpp)
TEST_LIBS := $(SANITIZE) -lgmock -lgtest_main -lgtest -lrapidcheck -pthread
QUICK_TESTS := build/test/unit build/test/cli
GUEST_TESTS := build/test/system build/test/boot
INSTALLED_GUEST := build/guest/installed/esp.img

.PHONY: test test-quick demo lint format test-packages guest-packages lint-packages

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

build/test/unit: $(call objects,sanitized,$(call sources,test/unit) $(LOADER_POLICY)) build/obj/sanitized/libtally.a
build/test/cli: $(call objects,sanitized,$(call sources,test/cli)) | build/test/tallyctl build/test/tallyupdate all
build/test/boot: $(call objects,sanitized,$(call sources,test/boot))
build/test/system: $(call objects,sanitized,$(call sources,test/system))
$(GUEST_TESTS): | build/test/stand_in.efi build/test/quirks.efi build/efi/tallybootx64.efi
build/test/boot: | aarch64 build/aarch64/stand_in.efi build/guest/root.ext4
$(QUICK_TESTS) $(GUEST_TESTS): $(HARNESS)
	$(call link,$(TEST_LIBS))

build/test/tallyctl build/test/tallyupdate: build/test/%: $$(call objects,sanitized,$$(call sources,userspace/$$*)) \
  build/obj/sanitized/libtally.a
	$(call link,$(SANITIZE))

build/test/demo build/test/provision: build/test/%: build/obj/sanitized/test/demo/%.o $(HARNESS)
	$(call link,$(SANITIZE))

build/test/stand_in.so build/test/quirks.so: build/test/%.so: \
  $(call objects,efi,test/firmware/%.cpp $(FIRMWARE_WRAPPERS) $(SHARED))

build/aarch64/stand_in.elf: $(call objects,aarch64,test/firmware/stand_in.cpp $(FIRMWARE_WRAPPERS) $(SHARED))

build/guest/root.ext4: scripts/build-guest $(shell find scripts/guest -type f) | guest-packages
	@scripts/build-guest $(@D)

$(INSTALLED_GUEST): build/guest/root.ext4 build/test/provision $(PACKAGE)
	@echo "Installing tallyboot's package in the guest. This takes about a minute."
	@build/test/provision $(PACKAGE) $(@D)

test-quick: all $(QUICK_TESTS)
	@scripts/run-tests $(QUICK_TESTS)

test: all $(QUICK_TESTS) $(GUEST_TESTS) $(INSTALLED_GUEST) | guest-packages
	@scripts/run-tests $(GUEST_TESTS) $(QUICK_TESTS)

demo: build/test/demo $(INSTALLED_GUEST) | guest-packages
	@build/test/demo

ALL_SOURCES := $(call sources,shared efi userspace test)
ALL_HEADERS := $(shell find shared efi userspace test -name '*.hpp')
SHELL_SCRIPTS := .ci/run $(shell grep -rlE '^.!/bin/(ba)?sh' scripts units packaging userspace/hooks) packaging/tallyctl.bash

# clang-tidy spends nearly all of its time in the system's headers, so it takes each program as one file.
LINT_UNITS := userspace test/unit efi test/cli test/boot test/system test/harness test/demo/demo.cpp \
  test/demo/provision.cpp test/firmware/stand_in.cpp test/firmware/quirks.cpp shared

build/lint/%.ok: $(ALL_SOURCES) $(ALL_HEADERS) .clang-tidy | lint-packages
	@echo "  lint     $*"
	@mkdir -p $(@D)
	@printf '#include "%s"  // NOLINT\n' $(call sources,$*) >$(@:.ok=.all.cpp)
	@clang-tidy --quiet $(@:.ok=.all.cpp) -- -Wno-everything \
	  $(filter-out -W%,$(if $(filter efi test/firmware/%,$*),$(EFI_FLAGS),$(HOST_FLAGS))) >$@ 2>&1 || { cat $@; false; }

lint: $(LINT_UNITS:%=build/lint/%.ok)
	@clang-format --dry-run -Werror $(ALL_SOURCES) $(ALL_HEADERS)
	@shellcheck $(SHELL_SCRIPTS)

format: | lint-packages
	@clang-format -i $(ALL_SOURCES) $(ALL_HEADERS)
