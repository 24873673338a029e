#pragma once

#include <string_view>

#include "userspace/cli/options.hpp"
#include "userspace/health/history.hpp"
#include "userspace/platform/json.hpp"

namespace tally {

enum class Tone { Plain, Strong, Good, Caution, Bad };

// Control characters never reach the terminal, and colour reaches nothing else.
void print_line(std::string_view text, Tone tone = Tone::Plain);
// "   label: value", aligned on the colon. Prints nothing for an empty value.
void print_field(std::string_view label, std::string_view value, Tone tone = Tone::Plain);
void print_json(const Json& json, Format format);

Json to_json(const Record& record);

}  // namespace tally
