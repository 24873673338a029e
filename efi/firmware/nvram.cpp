#include "efi/firmware/nvram.hpp"

#include "shared/unicode.hpp"

namespace tally {
namespace {

EFI_GUID vendor_of(const Variable& variable) {
  EFI_GUID guid{};
  variable.guid().copy(reinterpret_cast<char*>(&guid), sizeof guid);
  return guid;
}

}  // namespace

Result<std::string> Nvram::get(const Variable& variable) {
  constexpr size_t kUsualBytes = 256;
  std::u16string name = to_utf16(variable.name);
  EFI_GUID vendor = vendor_of(variable);
  std::string bytes(kUsualBytes, '\0');
  UINTN size = bytes.size();
  EFI_STATUS status = runtime_.GetVariable(wide(name), &vendor, nullptr, &size, bytes.data());
  if (status == EFI_BUFFER_TOO_SMALL) {
    bytes.resize(size);
    status = runtime_.GetVariable(wide(name), &vendor, nullptr, &size, bytes.data());
  }
  if (status != EFI_SUCCESS) return to_failure(status);
  bytes.resize(size);
  return bytes;
}

Status Nvram::store(const Variable& variable, std::string_view bytes) {
  std::u16string name = to_utf16(variable.name);
  EFI_GUID vendor = vendor_of(variable);
  // With no attributes, a deletion works whatever the variable was created with.
  const uint32_t attributes = bytes.empty() ? 0 : variable.attributes();
  return to_status(
      runtime_.SetVariable(wide(name), &vendor, attributes, bytes.size(), const_cast<char*>(bytes.data())));
}

}  // namespace tally
