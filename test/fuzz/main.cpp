// libFuzzer's entry points. TARGET names the parser, as test/fuzz/inputs does.
#include <cstdint>
#include <cstdio>
#include <map>

#include "test/fuzz/targets.hpp"

namespace tally::fuzz {
namespace {

using Target = void (*)(std::string_view);

Target chosen_target() {
  const std::map<std::string_view, Target> targets{{"entries", entries},
                                                   {"loader-conf", loader_conf},
                                                   {"counters", counters},
                                                   {"pe-sections", pe_sections},
                                                   {"gpt", gpt},
                                                   {"acpi", acpi},
                                                   {"devicetree", devicetree},
                                                   {"efi-variables", efi_variables},
                                                   {"manifest", manifest},
                                                   {"journal", journal},
                                                   {"signature", signature},
                                                   {"one-file", one_file},
                                                   {"chunk-index", chunk_index},
                                                   {"byte-ranges", byte_ranges},
                                                   {"toml", toml_file},
                                                   {"server-replies", server_replies}};
  const char* name = std::getenv("TARGET");
  if (name != nullptr && targets.contains(name)) return targets.at(name);
  std::fputs("Set TARGET to the name of a directory in test/fuzz/inputs.\n", stderr);
  std::_Exit(2);
}

}  // namespace
}  // namespace tally::fuzz

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* bytes, size_t size) {
  static const auto target = tally::fuzz::chosen_target();
  target({reinterpret_cast<const char*>(bytes), size});
  return 0;
}
