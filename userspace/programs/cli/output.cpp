#include "userspace/programs/cli/output.hpp"

#include <unistd.h>

#include <cstdlib>

#include "shared/unicode.hpp"

namespace tally {
namespace {

bool wants_colour() {
  const char* terminal = std::getenv("TERM");
  return ::isatty(STDOUT_FILENO) == 1 && std::getenv("NO_COLOR") == nullptr && terminal != nullptr &&
         std::string_view(terminal) != "dumb";
}

std::string_view escape_code(Tone tone) {
  switch (tone) {
    case Tone::Plain: return "";
    case Tone::Strong: return "\033[1m";
    case Tone::Good: return "\033[32m";
    case Tone::Caution: return "\033[33m";
    case Tone::Bad: return "\033[1;31m";
  }
  __builtin_unreachable();
}

std::string painted(std::string_view text, Tone tone) {
  if (tone == Tone::Plain || !wants_colour()) return printable(text);
  return format_text("{}{}\033[0m", escape_code(tone), printable(text));
}

void print(const std::string& text) {
  if (std::fputs(text.c_str(), stdout) < 0) throw Error("cannot write the output", errno_failure());
}

}  // namespace

void print_line(std::string_view text, Tone tone) {
  print(format_text("{}\n", painted(text, tone)));
}

void print_field(std::string_view label, std::string_view value, Tone tone) {
  if (!value.empty()) print(format_text("{:>13}: {}\n", label, painted(value, tone)));
}

void print_fields(const Fields& fields) {
  for (const Field& field : fields) print_field(field.label, field.value, field.tone);
}

void print_json(const Json& json, Format format) {
  print(format_text("{}\n", dump_json(json, format == Format::PrettyJson ? 2 : -1)));
}

void print_json_error(const Error& error, Format format) {
  const Json json{{"error", {{"code", code_name(error.code())}, {"message", error.what()}}}};
  std::puts(dump_json(json, format == Format::PrettyJson ? 2 : -1).c_str());
}

}  // namespace tally
