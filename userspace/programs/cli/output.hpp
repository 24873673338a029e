#pragma once

#include <string_view>

#include "userspace/base/json.hpp"
#include "userspace/programs/cli/options.hpp"
#include "userspace/report/field.hpp"
#include "userspace/trial/history/history.hpp"

namespace tally {

// Prints a line without its control characters. It is coloured only on a terminal.
void print_line(std::string_view text, Tone tone = Tone::Plain);
// Prints "   label: value", aligned on the colon, or nothing for an empty value.
void print_field(std::string_view label, std::string_view value, Tone tone = Tone::Plain);
void print_fields(const Fields& fields);
void print_json(const Json& json, Format format);
// Prints {"error": {"code": ..., "message": ...}}. It never throws, since the error may be that printing
// failed.
void print_json_error(const Error& error, Format format);

}  // namespace tally
