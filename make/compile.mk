# The recipes that every kind of object and program shares. `make V=1` shows their commands.

QUIET := $(if $(V),,@)
# Usage: $(call supported,FLAGS). It gives those of the flags that the compiler knows.
supported = $(foreach flag,$(1),$(shell $(CXX) -Werror $(flag) -x c++ -fsyntax-only /dev/null 2>/dev/null && echo $(flag)))
# Usage: $(call quote,TEXT). It gives one word for the shell.
quote = '$(subst ','\'',$(1))'

sources = $(sort $(shell find $(1) -name '*.cpp'))
# Usage: $(call objects,FLAVOUR,SOURCES)
objects = $(patsubst %.cpp,build/obj/$(1)/%.o,$(2))

# These are in the linker's order.
LIBRARIES := $(shell sed '/^\#/d' userspace/libraries | tac)
library_sources = $(filter-out $(addsuffix /%,$(filter $(1)/%,$(LIBRARIES))),$(call sources,$(1)))

# Only clang takes a change of sign for a part of -Wconversion in C++.
LANGUAGE := -std=c++20 -I. -Wall -Wextra -Wconversion -Wno-sign-conversion

# Usage: $(call remember_output,COMMAND) or $(call remember,TEXT). These touch the target only when its text changes,
# so that new flags rebuild what they affect.
remember_output = @mkdir -p $(@D); $(1) | cmp -s - $@ || $(1) >$@
remember = $(call remember_output,printf '%s\n' $(call quote,$(1)))

# Usage: $(call compile,FLAGS)
define compile
@mkdir -p $(@D)
@echo "  compile  $@"
$(QUIET)$(CXX) $(1) $(WERROR) -MMD -MP -c $< -o $@
endef

# Usage: $(call link,FLAGS_AND_LIBRARIES)
define link
@mkdir -p $(@D)
@echo "  link     $@"
$(QUIET)$(CXX) $(LDFLAGS) $(filter %.o,$^) $(filter %.a,$^) $(1) $(HOST_LIBS) -o $@
endef

# Nearly all of the compiler's time would go into the system's headers, so the large ones are parsed ahead. Even then, JSON costs
# each file half a second, so the folders without it have headers of their own. Only base/format.cpp compiles {fmt} itself.
WITHOUT_JSON := shared/% userspace/linux/% userspace/files/% userspace/esp/% userspace/update/slots/% userspace/packages/stores/%
ahead = $(if $(filter userspace/base/format.cpp build/joined/userspace/base.cpp,$<),-DFMT_HEADER_ONLY, \
  -include build/obj/$(1)/common$(if $(filter $(WITHOUT_JSON),$<),,_json).hpp)
# GCC would spend a tenth of its time collecting garbage among those headers.
LAZY_COLLECTOR := $(call supported,--param=ggc-min-heapsize=524288)

# Usage: $(eval $(call flavour,NAME,FLAGS_VARIABLE)). It says how to compile in that flavour.
define flavour
HEADERS_$(1) := build/obj/$(1)/common.hpp.gch build/obj/$(1)/common_json.hpp.gch
build/obj/$(1)/flags: FORCE
	$$(call remember,$$(CXX) $$($(2)) $$(LDFLAGS))
$$(HEADERS_$(1)): build/obj/$(1)/%.gch: make/% make/common.hpp build/obj/$(1)/flags
	@cp $$< $$(@D)
	$$(QUIET)$$(CXX) $$($(2)) -x c++-header $$(basename $$@) -o $$@
build/obj/$(1)/%.o: %.cpp $$(HEADERS_$(1))
	$$(call compile,$$($(2)) $$(LAZY_COLLECTOR) $$(call ahead,$(1)))
build/obj/$(1)/%.joined.o: build/joined/%.cpp $$(HEADERS_$(1))
	$$(call compile,$$($(2)) $$(LAZY_COLLECTOR) $$(JOINED) $$(call ahead,$(1)))
endef

# Usage: $(call list_commands,FLAGS,SOURCES). It prints the lines of compile_commands.json, each after a comma.
list_commands = for file in $(2); do printf ',{"directory": "%s", "file": "%s", "command": "%s -c %s"}\n' \
  $(call quote,$(CURDIR)) $$file $(call quote,$(subst ",\",$(subst \,\\,$(CXX) $(1)))) $$file; done
