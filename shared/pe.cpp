#include "shared/pe.hpp"

#include <algorithm>

#include "shared/bytes.hpp"

namespace tally {
namespace {

constexpr size_t kDosHeaderBytes = 64;
constexpr size_t kFileHeaderBytes = 24;
constexpr size_t kSectionBytes = 40;
// The size of the certificate table lies here, in the optional header of a 64-bit image.
constexpr size_t kCertificatesSizeOffset = 148;

PeSection parse_section(std::string_view header) {
  const std::string_view name = header.substr(0, 8);
  // The size on disk is padded, and the size in memory may take in zeros that the file lacks.
  return {std::string(name.substr(0, name.find('\0'))), read_number<uint32_t>(header, 20),
          std::min(read_number<uint32_t>(header, 8), read_number<uint32_t>(header, 16))};
}

}  // namespace

Result<PeImage> PeImage::read(Volume& volume, std::string_view path) {
  const Failure not_pe{"is not an EFI program; replace or remove it"};
  const auto dos = volume.read(path, 0, kDosHeaderBytes);
  if (!dos) return dos.failure();
  if (!dos->starts_with("MZ")) return not_pe;
  const auto start = read_number<uint32_t>(*dos, 0x3C);
  const auto head = volume.read(path, start, kFileHeaderBytes);
  if (!head) return head.failure();
  if (read_number<uint32_t>(*head, 0) != read_number<uint32_t>("PE", 0)) return not_pe;

  const size_t optional_bytes = read_number<uint16_t>(*head, 20);
  const size_t rest_bytes = optional_bytes + read_number<uint16_t>(*head, 6) * kSectionBytes;
  const auto rest = volume.read(path, uint64_t{start} + kFileHeaderBytes, rest_bytes);
  if (!rest) return rest.failure();
  if (rest->size() != rest_bytes) return Failure{"is truncated; replace or remove it"};

  const std::string_view bytes = *rest;
  PeImage image{read_number<uint16_t>(*head, 4),
                read_number<uint32_t>(bytes.substr(0, optional_bytes), kCertificatesSizeOffset) != 0,
                {},
                crc32(*head + *rest)};
  for (size_t at = optional_bytes; at < rest_bytes; at += kSectionBytes) {
    image.sections.push_back(parse_section(bytes.substr(at, kSectionBytes)));
  }
  return image;
}

bool PeImage::has(std::string_view section) const {
  return std::any_of(sections.begin(), sections.end(),
                     [&](const PeSection& each) { return each.name == section; });
}

}  // namespace tally
