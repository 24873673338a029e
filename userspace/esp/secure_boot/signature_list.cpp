#include "userspace/esp/secure_boot/signature_list.hpp"

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "userspace/base/format.hpp"

namespace tally {
namespace {

constexpr size_t kListHeaderBytes = 28;
constexpr size_t kDigestBytes = 32;

std::string_view guid_of(SignatureType type) {
  using namespace std::string_view_literals;
  switch (type) {
    case SignatureType::Certificate:
      return "\xA1\x59\xC0\xA5\xE4\x94\xA7\x4A\x87\xB5\xAB\x15\x5C\x2B\xF0\x72"sv;
    case SignatureType::ImageDigest:
      return "\x26\x16\xC4\xC1\x4C\x50\x92\x40\xAC\xA9\x41\xF9\x36\x93\x43\x28"sv;
    case SignatureType::CertificateDigest:
      return "\x92\xA4\xD2\x3B\xC0\x96\x79\x40\xB4\x20\xFC\xF9\x8E\xF1\x03\xED"sv;
  }
  __builtin_unreachable();
}

}  // namespace

// A list has its type, its size, the size of a further header and that of each item. An item starts with the
// GUID of its owner.
void SignatureList::add(std::string_view bytes) {
  while (true) {
    const size_t list_bytes = read_number<uint32_t>(bytes, kGuidBytes);
    const size_t first = kListHeaderBytes + read_number<uint32_t>(bytes, kGuidBytes + 4);
    const size_t item_bytes = read_number<uint32_t>(bytes, kGuidBytes + 8);
    if (list_bytes < first || list_bytes > bytes.size() || item_bytes <= kGuidBytes) return;
    const auto is = [&](SignatureType type) { return bytes.starts_with(guid_of(type)); };
    for (size_t at = first; at + item_bytes <= list_bytes; at += item_bytes) {
      const std::string_view item = bytes.substr(at + kGuidBytes, item_bytes - kGuidBytes);
      if (is(SignatureType::Certificate)) certificates.emplace_back(item);
      if (is(SignatureType::ImageDigest)) image_digests.emplace_back(item);
      // The time of the revocation follows the digest.
      if (is(SignatureType::CertificateDigest))
        certificate_digests.emplace_back(item.substr(0, kDigestBytes));
    }
    bytes.remove_prefix(list_bytes);
  }
}

void SignatureList::add(Variables& variables, const Variable& variable) {
  for (uint32_t part = 0;; ++part) {
    const std::string name = format_text("{}{}", variable.name, part == 0 ? "" : decimal(part));
    const auto bytes = variables.get({name, variable.lifetime, variable.vendor});
    if (!bytes) return;
    add(*bytes);
  }
}

std::string encode_signature_list(SignatureType type, std::string_view item) {
  const auto size = [](size_t bytes) { return number_bytes(static_cast<uint32_t>(bytes)); };
  const size_t item_bytes = kGuidBytes + item.size();
  return format_text("{}{}{}{}{}{}", guid_of(type), size(kListHeaderBytes + item_bytes), size(0),
                     size(item_bytes), var::kNewOwnerKeys.guid(), item);
}

}  // namespace tally
