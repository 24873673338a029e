// One function for each parser. Each takes any bytes, and aborts if a promise about them is broken.
#pragma once

#include <cstdlib>
#include <string_view>

namespace tally::fuzz {

inline void promise(bool holds) {
  if (!holds) std::abort();
}

void entries(std::string_view bytes);
void loader_conf(std::string_view bytes);
void counters(std::string_view bytes);
void pe_sections(std::string_view bytes);
void gpt(std::string_view bytes);
void acpi(std::string_view bytes);
void devicetree(std::string_view bytes);
void efi_variables(std::string_view bytes);

void manifest(std::string_view bytes);
void journal(std::string_view bytes);
void toml_file(std::string_view bytes);
void server_replies(std::string_view bytes);

void signature(std::string_view bytes);
void one_file(std::string_view bytes);
void chunk_index(std::string_view bytes);
void byte_ranges(std::string_view bytes);

}  // namespace tally::fuzz
