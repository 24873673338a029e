#include "userspace/esp/partition/boot_options.hpp"

#include <algorithm>
#include <array>

extern "C" {
#include <efivar/efiboot.h>
}

#include "shared/bytes.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr uint32_t kActive = 1;
// An option that the firmware dropped from BootOrder is looked for among this many.
constexpr uint16_t kUsualNumbers = 256;

class Buffer {
 public:
  uint8_t* end() { return bytes_.data() + used_; }
  ssize_t room() const { return static_cast<ssize_t>(bytes_.size()) - used_; }
  void grow(ssize_t size) {
    if (size < 0 || size > room()) throw Error("cannot encode the boot option");
    used_ += size;
  }
  efidp path() { return reinterpret_cast<efidp>(bytes_.data()); }
  ssize_t used() const { return used_; }
  std::string text() const { return {bytes_.begin(), bytes_.begin() + used_}; }

 private:
  std::array<uint8_t, 2048> bytes_{};
  ssize_t used_ = 0;
};

uint8_t* bytes_of(std::string& text) {
  return reinterpret_cast<uint8_t*>(text.data());
}

}  // namespace

void store_variable(Variables& variables, const Variable& variable, std::string_view bytes) {
  if (const Status stored = variables.set(variable, bytes); !stored)
    throw VariableRefused(format_text("cannot set {}: {}", variable.name, stored.cause()));
}

std::string BootOptions::encode(const BootOption& option) const {
  efi_guid_t uuid{};
  if (efi_str_to_guid(lower_case(esp_.uuid).c_str(), &uuid) < 0)
    throw Error("the ESP's UUID is " + esp_.uuid);
  std::string file = replace_all(option.file, '/', '\\');
  Buffer path;
  path.grow(efidp_make_hd(path.end(), path.room(), esp_.number, esp_.first_block, esp_.blocks,
                          reinterpret_cast<uint8_t*>(&uuid), EFIDP_HD_FORMAT_GPT, EFIDP_HD_SIGNATURE_GUID));
  path.grow(efidp_make_file(path.end(), path.room(), file.data()));
  path.grow(
      efidp_make_generic(path.end(), path.room(), EFIDP_END_TYPE, EFIDP_END_ENTIRE, sizeof(efidp_header)));

  std::string description = option.description;
  std::string argument = option.argument.empty() ? "" : to_utf16_bytes(option.argument);
  Buffer whole;
  whole.grow(efi_loadopt_create(whole.end(), whole.room(), kActive, path.path(), path.used(),
                                bytes_of(description), bytes_of(argument), argument.size()));
  return whole.text();
}

// An option holds its attributes, the path's length, the description, the nodes of the path, and the
// argument. libefiboot's reader is not used, since it never returns from a path that starts with an end node
// of length zero.
std::optional<BootOption> BootOptions::read(uint16_t number) {
  constexpr size_t kHeaderBytes = 6;
  constexpr size_t kSignatureOffset = 24;
  const auto bytes = get(number);
  if (!bytes || bytes->size() < kHeaderBytes) return std::nullopt;
  std::string_view rest = std::string_view(*bytes).substr(kHeaderBytes);
  BootOption option{from_utf16_bytes(rest), "", ""};
  rest.remove_prefix(std::min(rest.size(), to_utf16_bytes(option.description).size()));
  const size_t path_bytes = std::min<size_t>(rest.size(), read_number<uint16_t>(*bytes, 4));
  option.argument = from_utf16_bytes(rest.substr(path_bytes));
  rest = rest.substr(0, path_bytes);

  bool is_on_esp = false;
  for (size_t size = 0;
       (size = read_number<uint16_t>(rest, 2)) >= sizeof(efidp_header) && size <= rest.size();
       rest.remove_prefix(size)) {
    const std::string_view node = rest.substr(0, size);
    if (node[0] != EFIDP_MEDIA_TYPE) continue;
    if (node[1] == EFIDP_MEDIA_FILE) option.file += replace_all(from_utf16_bytes(node.substr(4)), '\\', '/');
    if (node[1] == EFIDP_MEDIA_HD && size >= sizeof(efidp_hd)) {
      is_on_esp = equal_any_case(guid_text(node.substr(kSignatureOffset, sizeof(efi_guid_t))), esp_.uuid);
    }
  }
  return is_on_esp ? std::optional(option) : std::nullopt;
}

Result<std::string> BootOptions::get(uint16_t number) {
  return variables_.get({"Boot" + hexadecimal(number, 4), Lifetime::Persistent, Vendor::Global});
}

void BootOptions::set(uint16_t number, std::string_view bytes) {
  store_variable(variables_, {"Boot" + hexadecimal(number, 4), Lifetime::Persistent, Vendor::Global}, bytes);
}

std::vector<uint16_t> BootOptions::order() {
  const auto stored = variables_.get(var::kBootOrder);
  const std::string bytes = stored.not_found() ? "" : require(stored, "cannot read BootOrder");
  std::vector<uint16_t> numbers;
  for (size_t at = 0; at + 1 < bytes.size(); at += 2) numbers.push_back(read_number<uint16_t>(bytes, at));
  return numbers;
}

void BootOptions::set_order(const std::vector<uint16_t>& numbers) {
  std::string bytes;
  for (const uint16_t number : numbers) bytes += number_bytes(number);
  store_variable(variables_, var::kBootOrder, bytes);
}

std::vector<uint16_t> BootOptions::likely_numbers() {
  std::vector<uint16_t> numbers = order();
  for (uint16_t number = 0; number < kUsualNumbers; ++number) {
    if (std::count(numbers.begin(), numbers.end(), number) == 0) numbers.push_back(number);
  }
  return numbers;
}

std::vector<uint16_t> BootOptions::numbers_for(const BootOption& option) {
  std::vector<uint16_t> numbers = likely_numbers();
  std::erase_if(numbers, [&](uint16_t number) {
    const auto found = read(number);
    return !found || !equal_any_case(found->file, option.file) || !is_active(number);
  });
  return numbers;
}

bool BootOptions::is_active(uint16_t number) {
  const auto bytes = get(number);
  return bytes && (read_number<uint32_t>(*bytes, 0) & kActive) != 0;
}

std::vector<std::pair<uint16_t, BootOption>> BootOptions::listed() {
  std::vector<std::pair<uint16_t, BootOption>> options;
  for (const uint16_t number : order()) {
    if (auto option = read(number); option && !option->file.empty() && is_active(number))
      options.emplace_back(number, std::move(*option));
  }
  return options;
}

uint16_t BootOptions::ensure(const BootOption& option) {
  if (const auto numbers = numbers_for(option); !numbers.empty()) return numbers.front();
  const uint16_t number = free_number();
  set(number, encode(option));
  return number;
}

std::optional<uint16_t> BootOptions::find(const std::string& description) {
  for (const uint16_t number : likely_numbers()) {
    if (const auto option = read(number); option && option->description == description) return number;
  }
  return std::nullopt;
}

uint16_t BootOptions::free_number() {
  for (uint16_t number = 0; number < UINT16_MAX; ++number) {
    if (get(number).not_found()) return number;
  }
  throw Error("the firmware has no free boot option; remove one with efibootmgr");
}

bool BootOptions::publish(const std::vector<BootOption>& options, Place place) {
  const std::vector<uint16_t> before = order();
  std::vector<uint16_t> after = before;
  bool changed = false;
  std::optional<uint16_t> previous;
  for (const BootOption& option : options) {
    const auto found = find(option.description);
    const uint16_t number = found ? *found : free_number();
    const std::string bytes = encode(option);
    changed |= !found || *get(number) != bytes;
    set(number, bytes);
    if (previous || place == Place::First) std::erase(after, number);
    if (previous) {
      after.insert(std::find(after.begin(), after.end(), *previous) + 1, number);
    } else if (std::count(after.begin(), after.end(), number) == 0) {
      after.insert(place == Place::First ? after.begin() : after.end(), number);
    }
    previous = number;
  }
  set_order(after);
  return changed || after != before;
}

bool BootOptions::withdraw(const std::string& description) {
  const auto number = find(description);
  if (!number) return false;
  std::vector<uint16_t> numbers = order();
  std::erase(numbers, *number);
  set_order(numbers);
  set(*number, "");
  return true;
}

std::optional<std::string> BootOptions::current_file() {
  const auto current = variables_.get(var::kBootCurrent);
  const auto option = current ? read(read_number<uint16_t>(*current, 0)) : std::nullopt;
  return option ? std::optional(option->file) : std::nullopt;
}

}  // namespace tally
