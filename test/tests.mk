# The tests, the demo and the lint. The top Makefile includes this.

SANITIZE := -g1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS
# The part of the loader that includes no firmware header.
LOADER_POLICY := efi/boot.cpp efi/launcher.cpp efi/tries.cpp efi/sha256.cpp efi/watchdog/wdat_table.cpp \
  $(call sources,efi/menu)
FIRMWARE_WRAPPERS := $(addprefix efi/firmware/,device_path.cpp file_volume.cpp nvram.cpp runtime.cpp uefi.cpp)
TEST_LIBS := -lgmock -lgtest_main -lgtest -lrapidcheck -lcpp-httplib
QUICK_TESTS := build/test/engine build/test/unit build/test/cli build/test/fleet
GUEST_TESTS := build/test/system build/test/boot
INSTALLED_GUEST := build/guest/installed/esp.img
STOCK_PACKAGE := build/stock/$(notdir $(PACKAGE))
STOCK_GUESTS := $(foreach flavour,plain dracut encrypted,build/stock/$(flavour)/disk.img)
PEERS := build/peers/unpacked

.PHONY: test test-all test-stock test-quick fuzz bench demo lint format test-packages guest-packages lint-packages

test-packages: build-packages
	@scripts/install-packages test
guest-packages: test-packages
	@scripts/install-packages guest
lint-packages: test-packages
	@scripts/install-packages lint

$(PEERS): | test-packages
	@scripts/install-packages peers
	@scripts/unpack-packages amd64 $(@D) mender-client nginx rauc swupdate
	@touch $@

# Nearly all of the compiler's time goes into the system's headers, so the tests take a directory as one file.
# Usage: $(call joined,FLAVOUR,SOURCES)
joined = $(patsubst %/,build/obj/$(1)/%.joined.o,$(sort $(dir $(2))))
sanitized = $(call joined,sanitized,$(call sources,$(1)))

build/joined/%.cpp: $$(wildcard $$*/*.cpp)
	@mkdir -p $(@D)
	@printf '#include "%s"  // NOLINT\n' $(sort $^) >$@
.PRECIOUS: build/joined/%.cpp

build/obj/sanitized/%.joined.o: build/joined/%.cpp | test-packages
	$(call compile,$(HOST_FLAGS) $(SANITIZE) -Wno-subobject-linkage)
build/obj/host/%.joined.o: build/joined/%.cpp | test-packages
	$(call compile,$(HOST_FLAGS) -O1 -Wno-subobject-linkage)
build/obj/sanitized/%.o: %.cpp | test-packages
	$(call compile,$(HOST_FLAGS) $(SANITIZE))

HARNESS := $(call sanitized,test/harness shared)
SANITIZED_LIBRARY := $(call joined,sanitized,$(LIBRARY))

build/test/unit: $(call sanitized,test/unit) $(call objects,sanitized,$(LOADER_POLICY)) $(SANITIZED_LIBRARY) | all
build/test/cli build/test/fleet build/test/boot build/test/system build/test/stock: build/test/%: $$(call sanitized,test/$$*)
build/test/cli build/test/fleet: $(call sanitized,test/sandbox) | build/test/tallyctl build/test/tallyupdate all $(PEERS)
$(GUEST_TESTS): | build/test/stand_in.efi build/test/quirks.efi all $(PEERS)
build/test/boot: | aarch64 build/aarch64/stand_in.efi build/guest/root.ext4
$(filter-out build/test/engine,$(QUICK_TESTS)) $(GUEST_TESTS) build/test/stock: $(HARNESS)
	$(call link,$(SANITIZE) $(TEST_LIBS))

# It runs the engine tens of thousands of times, which the sanitizers would make too slow.
build/test/engine: $(call joined,host,test/engine/) build/obj/host/test/harness/workspace.o build/obj/host/libtally.a
	$(call link,$(TEST_LIBS))

build/test/tallyctl build/test/tallyupdate: build/test/%: $$(call sanitized,userspace/$$*) $(SANITIZED_LIBRARY)
	$(call link,$(SANITIZE))

build/test/demo build/test/provision: build/test/%: build/obj/sanitized/test/demo/%.o $(HARNESS)
	$(call link,$(SANITIZE) -lcpp-httplib)

build/test/bench: $(call joined,host,test/bench/ test/harness/) build/obj/host/libtally.a
	$(call link,-lcpp-httplib)

build/rivals/systemd-bootx64.efi: | guest-packages
	@scripts/fetch-rivals $(@D)

build/test/stand_in.so build/test/quirks.so build/test/stopwatch.so: build/test/%.so: \
  $(call objects,efi,test/firmware/%.cpp $(FIRMWARE_WRAPPERS) $(SHARED))

build/aarch64/stand_in.elf: $(call objects,aarch64,test/firmware/stand_in.cpp $(FIRMWARE_WRAPPERS) $(SHARED))

# libFuzzer needs clang, so the parsers and what they call are compiled once more.
FUZZ_FLAGS := -O1 -g1 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS
build/joined/fuzzed-boot.cpp: $(SHARED) efi/watchdog/wdat_table.cpp userspace/boot/boot_options.cpp \
  $(addprefix userspace/boot/,loader_trial.cpp outlook.cpp secure_boot/authenticode.cpp secure_boot/signature_list.cpp) \
  userspace/platform/shell_words.cpp test/unit/fakes.cpp test/fuzz/boot_targets.cpp test/fuzz/main.cpp
build/joined/fuzzed-update.cpp: userspace/health/history.cpp test/engine/fake_file_system.cpp test/fuzz/update_targets.cpp \
  $(addprefix userspace/platform/,clock.cpp file_system.cpp json.cpp) $(addprefix userspace/update/,journal.cpp release.cpp \
  release_json.cpp bundle/manifest.cpp bundle/tree_stream.cpp fleet/ddi.cpp root/root_directory.cpp)

build/obj/fuzzed/%.o build/test/fuzz: private CXX := clang++
build/obj/fuzzed/%.o: build/joined/fuzzed-%.cpp | test-packages
	$(call compile,$(filter-out -W%,$(HOST_FLAGS)) $(FUZZ_FLAGS))
build/test/fuzz: build/obj/fuzzed/boot.o build/obj/fuzzed/update.o build/obj/host/libtally.a
	$(call link,$(FUZZ_FLAGS))

build/guest/root.ext4: scripts/build-guest $(shell find scripts/guest -type f) | guest-packages
	@scripts/build-guest $(@D)

$(INSTALLED_GUEST): build/guest/root.ext4 build/test/provision $(PACKAGE)
	@echo "Installing tallyboot's package in the guest. This takes about a minute."
	@build/test/provision $(PACKAGE) $(@D)

build/stock/%/disk.img: scripts/build-stock-guest $(wildcard scripts/stock-guest/*) | guest-packages
	@scripts/build-stock-guest $* $(@D)

$(STOCK_PACKAGE): $(PACKAGE) | guest-packages
	@scripts/build-stock-packages current $@
build/stock/released.deb: | deb-packages
	@scripts/build-stock-packages released $@
build/stock/dracut-agent.img: $(STOCK_PACKAGE) build/guest/root.ext4
	@scripts/build-stock-packages dracut-agent $@

test-stock: build/test/stock $(STOCK_GUESTS) build/stock/released.deb build/stock/dracut-agent.img $(INSTALLED_GUEST)
	@scripts/run-tests $<

# One after the other, since two cores run no more than two guests well.
test-all: test
	@$(MAKE) test-stock

test-quick: all $(QUICK_TESTS)
	@scripts/run-tests $(QUICK_TESTS)

fuzz: build/test/fuzz
	@scripts/fuzz $< -max_total_time=600

test: all $(QUICK_TESTS) $(GUEST_TESTS) $(INSTALLED_GUEST) build/test/fuzz | guest-packages
	@scripts/fuzz build/test/fuzz -seed=1 -runs=5000
	@scripts/run-tests $(GUEST_TESTS) $(QUICK_TESTS)

bench: all build/test/bench build/test/stopwatch.efi build/rivals/systemd-bootx64.efi $(PEERS) $(INSTALLED_GUEST)
	@scripts/without-reboot build/test/bench $(WORKLOADS)

demo: build/test/demo $(INSTALLED_GUEST) | guest-packages
	@scripts/without-reboot build/test/demo

ALL_SOURCES := $(call sources,shared efi userspace test)
ALL_HEADERS := $(shell find shared efi userspace test -name '*.hpp')
SHELL_SCRIPTS := .ci/run $(shell grep -rlE '^.!/bin/(ba)?sh' scripts units packaging userspace/hooks) $(wildcard packaging/*.bash)

# clang-tidy spends nearly all of its time in the system's headers, so it takes each program as one file.
LINT_UNITS := userspace/update test/unit userspace/tallyctl userspace/tallyupdate efi test/cli test/fleet test/engine \
  test/boot test/system test/stock test/fuzz test/bench test/harness test/sandbox userspace/health userspace/boot userspace/platform userspace/cli \
  userspace/tallyroot $(wildcard test/demo/*.cpp test/firmware/*.cpp) shared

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
