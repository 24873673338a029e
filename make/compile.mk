# The recipes that every kind of object and program shares. `make V=1` shows their commands.

QUIET := $(if $(V),,@)
# Usage: $(call supported,FLAGS). It gives those of the flags that the compiler knows.
supported = $(foreach flag,$(1),$(shell $(CXX) -Werror $(flag) -x c++ -fsyntax-only /dev/null 2>/dev/null && echo $(flag)))
# Usage: $(call quote,TEXT). It gives one word for the shell.
quote = '$(subst ','\'',$(1))'

sources = $(sort $(shell find $(1) -name '*.cpp'))
# Usage: $(call objects,FLAVOUR,SOURCES)
objects = $(patsubst %.cpp,build/obj/$(1)/%.o,$(2))

# Nearly all of the compiler's time goes into the system's headers, so it takes a directory as one file where it can.
# Usage: $(call joined,FLAVOUR,SOURCES)
joined = $(patsubst %/,build/obj/$(1)/%.joined.o,$(sort $(dir $(2))))
JOINED := $(call supported,-Wno-subobject-linkage)

# Only clang takes a change of sign for a part of -Wconversion in C++.
LANGUAGE := -std=c++20 -I. -Wall -Wextra -Wconversion -Wno-sign-conversion

# Usage: $(call remember_output,COMMAND) or $(call remember,TEXT). These touch the target only when its text changes,
# so that new flags rebuild what they affect.
remember_output = @mkdir -p $(@D); $(1) | cmp -s - $@ || $(1) >$@
remember = $(call remember_output,printf '%s\n' $(call quote,$(1)))

build/joined/%.cpp: FORCE
	$(call remember_output,printf '#include "%s"\n' $(sort $(or $(JOINED_SOURCES),$(wildcard $*/*.cpp))))
.PRECIOUS: build/joined/%.cpp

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
$(QUIET)$(CXX) $(LDFLAGS) $^ $(1) $(HOST_LIBS) -o $@
endef

# Usage: $(call precompile,FLAGS). The large headers are parsed once, and not for each file.
define precompile
@printf '#include <%s>\n' algorithm chrono filesystem functional map memory optional set span string thread variant vector \
  fmt/format.h nlohmann/json.hpp >$(basename $@)
$(QUIET)$(CXX) $(1) -x c++-header $(basename $@) -o $@
endef

# Usage: $(call list_commands,FLAGS,SOURCES). It prints the lines of compile_commands.json, each after a comma.
list_commands = for file in $(2); do printf ',{"directory": "%s", "file": "%s", "command": "%s -c %s"}\n' \
  $(call quote,$(CURDIR)) $$file $(call quote,$(subst ",\",$(subst \,\\,$(CXX) $(1)))) $$file; done
