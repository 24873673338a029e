#include "shared/variables.hpp"

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr uint64_t kBootToSetup = 1;

uint64_t number_in(Variables& variables, const Variable& variable) {
  const auto bytes = variables.get(variable);
  return bytes ? read_number<uint64_t>(*bytes, 0) : 0;
}

}  // namespace

std::string_view Variable::guid() const {
  using namespace std::string_view_literals;
  switch (vendor) {
    case Vendor::Global: return "\x61\xDF\xE4\x8B\xCA\x93\xD2\x11\xAA\x0D\x00\xE0\x98\x03\x2B\x8C"sv;
    case Vendor::ImageSecurity: return "\xCB\xB2\x19\xD7\x3A\x3D\x96\x45\xA3\xBC\xDA\xD0\x0E\x67\x65\x6F"sv;
    case Vendor::Shim: return "\x50\xAB\x5D\x60\x46\xE0\x00\x43\xAB\xB6\x3D\xD8\x10\xDD\x8B\x23"sv;
    case Vendor::LoaderInterface: return "\x82\xB0\x67\x4A\x4C\x0A\xCF\x41\xB6\xC7\x44\x0B\x29\xBB\x8C\x4F"sv;
    case Vendor::Tallyboot: return "\x10\x6C\x63\x9F\xAC\xCB\x46\x46\x9E\x87\xB6\xF7\x78\x13\x1A\x03"sv;
  }
  __builtin_unreachable();
}

uint32_t Variable::attributes() const {
  constexpr uint32_t kNonVolatile = 0x1;
  constexpr uint32_t kBootAndRuntimeAccess = 0x6;
  constexpr uint32_t kTimeBasedAuthentication = 0x20;
  return kBootAndRuntimeAccess | (lifetime != Lifetime::ThisBoot ? kNonVolatile : 0) |
         (lifetime == Lifetime::Authenticated ? kTimeBasedAuthentication : 0);
}

Status Variables::set(const Variable& variable, std::string_view bytes) {
  if (variable.lifetime == Lifetime::ThisBoot && !bytes.empty()) return store(variable, bytes);
  const auto current = get(variable);
  const bool unchanged = bytes.empty() ? current.not_found() : current && *current == bytes;
  return unchanged ? Done{} : store(variable, bytes);
}

std::optional<std::string> Variables::get_text(const Variable& variable) {
  const auto bytes = get(variable);
  if (!bytes || bytes->size() % 2 != 0) return std::nullopt;
  std::string text = from_utf16_bytes(*bytes);
  if (text.empty()) return std::nullopt;
  return text;
}

Status Variables::set_text(const Variable& variable, std::string_view text) {
  return set(variable, text.empty() ? std::string() : to_utf16_bytes(text));
}

bool secure_boot_is_on(Variables& variables) {
  return number_in(variables, var::kSecureBoot) == 1;
}

bool is_in_setup_mode(Variables& variables) {
  return number_in(variables, var::kSetupMode) == 1;
}

bool was_started_from(Variables& variables, std::string_view path) {
  return equal_any_case(replace_all(variables.get_text(var::kImageIdentifier).value_or(""), '\\', '/'), path);
}

bool firmware_has_setup(Variables& variables) {
  return (number_in(variables, var::kIndicationsSupported) & kBootToSetup) != 0;
}

bool setup_is_requested(Variables& variables) {
  return (number_in(variables, var::kIndications) & kBootToSetup) != 0;
}

Status request_setup(Variables& variables, bool wanted) {
  if (setup_is_requested(variables) == wanted) return Done{};
  if (wanted && !firmware_has_setup(variables)) return Failure{"the firmware does not offer it"};
  return variables.set(var::kIndications,
                       number_bytes(number_in(variables, var::kIndications) ^ kBootToSetup));
}

}  // namespace tally
