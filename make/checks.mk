# The tests, the demo, the benchmarks and the lint. Unlike the build, each of these first installs the Debian
# packages that it lacks, and treats warnings as errors.

needs-test-quick := test
needs-test-host := test peers
needs-test := test peers guest aarch64 clang
needs-test-hardware := test guest aarch64 aarch64-guest
needs-test-rpm := test rpm
needs-test-all := $(needs-test) aarch64-guest rpm
needs-test-stock := test guest
needs-test-distributions := test guest
needs-fuzz := test clang
needs-soak := test guest
needs-bench := test peers guest bench
needs-demo := test guest
needs-lint := test lint
needs-format := lint
CHECKS := test-quick test-host test test-all test-stock test-hardware test-rpm test-distributions fuzz soak bench demo lint format

.PHONY: dependencies $(CHECKS) $(CHECKS:%=run-%) aarch64-tests

dependencies:
	@scripts/install-packages build

# A second make starts when the packages are there, since pkg-config is asked as the Makefile is read.
$(CHECKS):
	@$(if $(filter test-quick test-host test test-all bench,$@),scripts/check-namespaces)
	@scripts/install-packages build $(needs-$@)
	@$(MAKE) WERROR=-Werror run-$@

# `make` compiles each file alone. The tests compile all of it again, and save two thirds of that time by taking
# each folder as one file. Usage: $(call joined,FLAVOUR,SOURCES)
joined = $(patsubst %/,build/obj/$(1)/%.joined.o,$(sort $(dir $(2))))
JOINED := $(call supported,-Wno-subobject-linkage)
build/joined/%.cpp: FORCE
	$(call remember_output,printf '#include "%s"  // NOLINT\n' $(sort $(or $(JOINED_SOURCES),$(wildcard $*/*.cpp))))
.PRECIOUS: build/joined/%.cpp

SANITIZE := -g1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS
# This is the part of the loader that includes no firmware header.
LOADER_POLICY := $(filter-out efi/main.cpp,$(wildcard efi/*.cpp)) $(call sources,efi/menu)
FIRMWARE_WRAPPERS := $(addprefix efi/firmware/,device_path.cpp file_volume.cpp nvram.cpp runtime.cpp uefi.cpp)
TEST_LIBS := -lgmock -lgtest_main -lgtest -lrapidcheck -lcpp-httplib
QUICK_TESTS := build/test/engine build/test/unit build/test/cli
HOST_TESTS := $(QUICK_TESTS) build/test/snapshot build/test/fleet
GUEST_TESTS := build/test/system build/test/boot
INSTALLED_GUEST := build/guest/installed/esp.img
BTRFS_GUEST := build/guest/btrfs/esp.img
APPLIANCE_ROOT := build/appliance/root.tar
STOCK_PACKAGES := $(PACKAGES:build/%=build/stock/%)
STOCK_GUESTS := $(foreach flavour,plain dracut encrypted btrfs btrfs-encrypted bookworm,build/stock/$(flavour)/disk.img)
PEERS := build/peers/unpacked
DISTRIBUTIONS ?= bookworm trixie testing bookworm-clang

$(PEERS):
	@scripts/unpack-packages amd64 $(@D) mender-client nginx rauc swupdate
	@touch $@

SANITIZED_FLAGS := $(HOST_FLAGS) $(SANITIZE)
$(eval $(call flavour,sanitized,SANITIZED_FLAGS))
sanitized = $(call joined,sanitized,$(call sources,$(1)))
unsanitized = $(call joined,host,$(call sources,$(1))) $(HOST_LIBRARIES)

HARNESS := $(call sanitized,test/harness shared)
SANITIZED_LIBRARIES := $(call sanitized,$(LIBRARIES))

build/test/unit: $(call sanitized,test/unit) $(call objects,sanitized,$(LOADER_POLICY)) $(SANITIZED_LIBRARIES) | all
build/test/snapshot: $(call sanitized,test/snapshot) $(SANITIZED_LIBRARIES) \
  $(call objects,sanitized,$(LOADER_POLICY) test/unit/fakes.cpp test/unit/fake_machine.cpp) | all
build/test/cli build/test/fleet $(GUEST_TESTS) build/test/stock build/test/hardware build/test/compatibility: build/test/%: $$(call sanitized,test/$$*)
build/test/cli build/test/fleet build/test/compatibility: $(call sanitized,test/sandbox) | build/test/tallyctl build/test/tallyupdate all
build/test/fleet build/test/system: | $(PEERS)
build/test/compatibility: | build/released/tallyupdate
$(GUEST_TESTS): | build/test/stand_in.efi build/test/quirks.efi all
build/test/boot: | aarch64-tests build/guest/root.ext4
build/test/system: | $(INSTALLED_GUEST) $(BTRFS_GUEST)
$(filter-out build/test/engine,$(HOST_TESTS)) $(GUEST_TESTS) build/test/stock build/test/hardware build/test/compatibility: $(HARNESS)
	$(call link,$(SANITIZE) $(TEST_LIBS))

# It runs the engine tens of thousands of times, which the sanitizers would make too slow.
build/test/engine: $(call unsanitized,test/engine) $(call objects,host,test/harness/workspace.cpp test/harness/pki.cpp)
	$(call link,$(TEST_LIBS))

build/test/tallyctl build/test/tallyupdate: build/test/%: $$(call sanitized,userspace/programs/$$*) $(SANITIZED_LIBRARIES)
	$(call link,$(SANITIZE))

build/test/demo: $(call sanitized,userspace/base)
build/test/demo build/test/provision build/test/provision_btrfs: build/test/%: build/obj/sanitized/test/demo/%.o $(HARNESS)
	$(call link,$(SANITIZE) -lcpp-httplib)

build/test/bench build/test/soak: build/test/%: $$(call unsanitized,test/$$* test/harness)
	$(call link,-lcpp-httplib)

build/rivals/systemd-bootx64.efi:
	@scripts/fetch-rivals $(@D)

build/rivals/earlier/packages: test/bench/upgraded-packages
	@scripts/fetch-earlier-packages $< $(@D)

FIRMWARE_TEST_OUTPUT := $(if $(filter x64,$(EFI_SUFFIX)),build/test,$(EFI_OUTPUT))
$(foreach name,stand_in quirks stopwatch,$(FIRMWARE_TEST_OUTPUT)/$(name).elf): $(FIRMWARE_TEST_OUTPUT)/%.elf: \
  $(call efi_objects,test/firmware/%.cpp $(FIRMWARE_WRAPPERS) $(SHARED))

aarch64-tests: aarch64
	@$(MAKE) $(FOR_AARCH64) build/aarch64/stand_in.efi build/aarch64/quirks.efi

# libFuzzer needs clang, so the parsers and what they call are compiled once more.
FUZZ_FLAGS := -O1 -g1 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS
build/joined/fuzzed-boot.cpp: JOINED_SOURCES := $(SHARED) userspace/base/shell_words.cpp \
  $(addprefix userspace/esp/,partition/boot_options.cpp loader/loader_trial.cpp entries/forecast.cpp \
  secure_boot/authenticode.cpp secure_boot/signature_list.cpp) test/unit/fakes.cpp test/fuzz/boot_targets.cpp test/fuzz/main.cpp
build/joined/fuzzed-update.cpp: JOINED_SOURCES := test/engine/fake_file_system.cpp \
  test/fuzz/update_targets.cpp test/fuzz/delivery_targets.cpp \
  $(addprefix userspace/,base/clock.cpp base/json.cpp base/toml.cpp base/toml_guard.cpp linux/http_ranges.cpp \
  files/file_system.cpp trial/history/history.cpp packages/state.cpp) \
  $(addprefix userspace/update/,model/manifest.cpp model/release.cpp bundle/tree_stream.cpp state/journal.cpp \
  root/root_directory.cpp fleet/ddi.cpp state/trust_record.cpp \
  $(addprefix bundle/,certificate.cpp chunks.cpp one_file.cpp signed_manifest.cpp))

build/obj/fuzzed/%.o build/test/fuzz: private CXX := clang++
build/obj/fuzzed/%.o: build/joined/fuzzed-%.cpp
	$(call compile,$(filter-out -W%,$(HOST_FLAGS)) $(FUZZ_FLAGS))
build/test/fuzz: build/obj/fuzzed/boot.o build/obj/fuzzed/update.o $(HOST_LIBRARIES)
	$(call link,$(FUZZ_FLAGS))

build/guest/root.ext4: scripts/build-guest $(shell find scripts/guest -type f)
	@scripts/build-guest amd64 $(@D)
build/aarch64/guest/root.ext4: scripts/build-guest $(shell find scripts/guest -type f)
	@scripts/build-guest arm64 $(@D)
build/guest/generic-kernel.deb: scripts/fetch-generic-kernel | build/guest/root.ext4
	@$< $@

AARCH64_PACKAGES := $(foreach name,tallyboot-loader tallyboot,build/aarch64/$(name)_$(VERSION)_arm64.deb)
$(AARCH64_PACKAGES) &: $(PACKAGED_SOURCES) scripts/build-cross-packages
	@scripts/build-cross-packages build/aarch64
build/aarch64/guest/installed/esp.img: build/aarch64/guest/root.ext4 build/test/provision $(AARCH64_PACKAGES)
	@scripts/without-reboot build/test/provision $(@D) $(AARCH64_PACKAGES)

$(INSTALLED_GUEST): build/guest/root.ext4 build/test/provision $(PACKAGES)
	@echo "Installing tallyboot's packages in the guest. This takes about a minute."
	@scripts/without-reboot build/test/provision $(@D) $(PACKAGES)

$(BTRFS_GUEST): $(INSTALLED_GUEST) build/test/provision_btrfs
	@echo "Moving a copy of the guest to Btrfs. This takes about a minute."
	@scripts/without-reboot build/test/provision_btrfs $(@D)

build/stock/%/disk.img: scripts/build-stock-guest $(wildcard scripts/stock-guest/*)
	@scripts/build-stock-guest $* $(@D)

$(APPLIANCE_ROOT): docs/examples/appliance/make-root $(PACKAGES)
	@mkdir -p $(@D)
	@$< build $@

$(STOCK_PACKAGES) &: $(PACKAGES)
	@scripts/build-stock-packages current build/stock
build/stock/bookworm.deb: $(PACKAGES)
	@scripts/build-stock-packages bookworm $@
build/released/tallyboot.deb:
	@scripts/build-stock-packages released $(@D)
build/stock/dracut-agent.img: $(STOCK_PACKAGES) build/guest/root.ext4
	@scripts/build-stock-packages dracut-agent $@
build/released/tallyupdate: build/released/tallyboot.deb
	@mkdir -p $(@D)
	@dpkg-deb --fsys-tarfile $< | tar -xO ./usr/bin/tallyupdate | install -m 755 /dev/stdin $@

# test/tiers says which tests wait for `make test` or `make test-all`.
run-test-quick: $(QUICK_TESTS)
	@scripts/run-tests quick $^

run-test-host: $(HOST_TESTS)
	@scripts/run-tests standard $^

run-test: $(GUEST_TESTS) $(HOST_TESTS) build/test/fuzz
	@scripts/fuzz build/test/fuzz -seed=1 -runs=5000
	@scripts/run-tests standard $(GUEST_TESTS) $(HOST_TESTS)

# The parts run one after the other, since each keeps all cores busy.
run-test-all: $(GUEST_TESTS) $(HOST_TESTS) build/test/compatibility build/test/fuzz
	@scripts/fuzz build/test/fuzz -seed=1 -runs=5000
	@scripts/run-tests all $(GUEST_TESTS) $(HOST_TESTS) build/test/compatibility
	@$(MAKE) run-test-hardware
	@$(MAKE) run-test-rpm
	@$(MAKE) run-test-stock
	@$(MAKE) run-test-distributions

run-test-stock: build/test/stock $(STOCK_GUESTS) build/released/tallyboot.deb build/stock/dracut-agent.img $(INSTALLED_GUEST) \
  $(APPLIANCE_ROOT) build/stock/bookworm.deb
	@scripts/run-tests all $<

run-test-hardware: build/test/hardware build/aarch64/guest/installed/esp.img build/guest/generic-kernel.deb $(INSTALLED_GUEST)
	@scripts/run-tests all $<

run-test-rpm: rpm
	@scripts/test-rpm

run-test-distributions: build/test/boot
	@scripts/test-distributions $(DISTRIBUTIONS)

run-fuzz: build/test/fuzz
	@scripts/fuzz $< -max_total_time=600

SEED ?= 1
STEPS ?= 200
run-soak: all build/test/soak $(INSTALLED_GUEST)
	@scripts/without-reboot build/test/soak $(SEED) $(STEPS)

run-bench: all build/test/bench build/test/stopwatch.efi build/rivals/systemd-bootx64.efi $(PEERS) $(BTRFS_GUEST) \
  $(APPLIANCE_ROOT) build/rivals/earlier/packages
	@scripts/without-reboot build/test/bench $(WORKLOADS)

run-demo: all build/test/demo $(BTRFS_GUEST)
	@scripts/without-reboot build/test/demo

ALL_SOURCES := $(call sources,shared efi userspace test)
ALL_HEADERS := $(shell find shared efi userspace test -name '*.hpp')
SHELL_SCRIPTS := .ci/run $(shell grep -rlE '^.!/bin/(ba)?sh' scripts units userspace/programs/hooks docs/examples) \
  $(wildcard debian/*.p*inst debian/*.p*rm userspace/programs/cli/completions/*)

# clang-tidy cannot parse the system's headers ahead, so it takes a folder together with those below it.
LINT_UNITS := shared efi $(filter-out %/programs %/hooks test/demo test/firmware test/samples, \
  $(patsubst %/,%,$(wildcard userspace/*/ userspace/programs/*/ test/*/))) $(wildcard test/demo/*.cpp test/firmware/*.cpp)

build/lint/%.ok: $(ALL_SOURCES) $(ALL_HEADERS) .clang-tidy
	@echo "  lint     $*"
	@mkdir -p $(@D)
	@printf '#include "%s"  // NOLINT\n' $(call sources,$*) >$(@:.ok=.all.cpp)
	@clang-tidy --quiet $(@:.ok=.all.cpp) -- -Wno-everything \
	  $(filter-out -W%,$(if $(filter efi test/firmware/%,$*),$(EFI_FLAGS),$(HOST_FLAGS) -include make/common.hpp)) >$@ 2>&1 || { cat $@; false; }

run-lint: $(LINT_UNITS:%=build/lint/%.ok)
	@scripts/check-includes
	@clang-format --dry-run -Werror $(ALL_SOURCES) $(ALL_HEADERS)
	@shellcheck $(SHELL_SCRIPTS)

run-format:
	@clang-format -i $(ALL_SOURCES) $(ALL_HEADERS)
