#include "userspace/publish/efi_programs.hpp"

#include "shared/bytes.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/scratch.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/update/model/manifest.hpp"

namespace tally::update {
namespace {

// These are places in a PE32+ file. All but the first count from its PE signature.
constexpr size_t kSignaturePointerAt = 0x3C;
constexpr size_t kSectionCountAt = 6;
constexpr size_t kSymbolsAt = 12;
constexpr size_t kOptionalHeaderSizeAt = 20;
constexpr size_t kOptionalHeaderAt = 24;
constexpr size_t kSectionAlignmentAt = 56;
constexpr size_t kFileAlignmentAt = 60;
constexpr size_t kImageSizeAt = 80;
constexpr size_t kHeadersSizeAt = 84;
constexpr size_t kCertificatesAt = 168;

constexpr size_t kSectionHeaderBytes = 40;
constexpr size_t kSectionNameBytes = 8;
// The section's place in the file follows its size there.
constexpr size_t kStoredSizeInSection = 16;
constexpr uint32_t kReadOnlyData = 0x40000040;

uint32_t aligned(size_t size, uint32_t unit) {
  return static_cast<uint32_t>((size + unit - 1) / unit * unit);
}

}  // namespace

std::string with_sections_added(std::string program, const ProgramSections& sections) {
  const size_t head = read_number<uint32_t>(program, kSignaturePointerAt);
  const auto field = [&](size_t at) { return read_number<uint32_t>(program, head + at); };
  const auto set_field = [&](size_t at, auto value) {
    program.replace(head + at, sizeof value, number_bytes(value));
  };
  ensure(program.starts_with("MZ") && field(kHeadersSizeAt) <= program.size() &&
             field(kSectionAlignmentAt) > 0 && field(kFileAlignmentAt) > 0 &&
             head + kCertificatesAt + 8 <= field(kHeadersSizeAt),
         "it is no EFI program");

  // What follows the last section would become a gap, which each checker of signatures hashes in its own way.
  const size_t table = head + kOptionalHeaderAt + static_cast<uint16_t>(field(kOptionalHeaderSizeAt));
  size_t end = field(kHeadersSizeAt);
  for (size_t i = 0; i < static_cast<uint16_t>(field(kSectionCountAt)); ++i) {
    const size_t stored_at = table + i * kSectionHeaderBytes + kStoredSizeInSection;
    end = std::max(end, size_t{read_number<uint32_t>(program, stored_at)} +
                            read_number<uint32_t>(program, stored_at + 4));
  }
  ensure(end <= program.size(), "it is cut short");
  program.resize(end);
  for (const size_t at : {kSymbolsAt, kCertificatesAt}) set_field(at, uint64_t{0});

  for (const auto& [name, bytes] : sections) {
    const auto count = static_cast<uint16_t>(field(kSectionCountAt));
    const size_t slot = table + count * kSectionHeaderBytes;
    ensure(slot + kSectionHeaderBytes <= field(kHeadersSizeAt),
           "its headers have no room for the section " + name);
    const uint32_t address = aligned(field(kImageSizeAt), field(kSectionAlignmentAt));
    const uint32_t offset = aligned(program.size(), field(kFileAlignmentAt));
    const uint32_t stored = aligned(bytes.size(), field(kFileAlignmentAt));
    std::string header = name;
    header.resize(kSectionNameBytes);
    for (const uint32_t number :
         {static_cast<uint32_t>(bytes.size()), address, stored, offset, 0U, 0U, 0U, kReadOnlyData})
      header += number_bytes(number);
    program.replace(slot, kSectionHeaderBytes, header);
    set_field(kSectionCountAt, static_cast<uint16_t>(count + 1));
    set_field(kImageSizeAt, aligned(address + bytes.size(), field(kSectionAlignmentAt)));
    program.resize(offset);
    program += bytes;
    program.resize(offset + stored);
  }
  return program;
}

// sbsign would put the present time into the signature.
std::string sign_program(std::string_view program, const SecureBootKey& key, int64_t time) {
  const Scratch scratch;
  LinuxFileSystem().write(scratch / "plain", {}, stream_of(program), nullptr);
  try {
    run_tool("osslsigncode",
             {"osslsigncode", "sign", "-h", "sha256", "-time", std::to_string(time), "-pass", "", "-certs",
              key.certificate, "-key", key.key, "-in", scratch / "plain", "-out", scratch / "signed"});
  } catch (const Error& error) {
    throw error.within(
        format_text("cannot sign with {} and {}, which must be an RSA key without a passphrase and its "
                    "certificate, in PEM",
                    key.key.native(), key.certificate.native()));
  }
  return read_program(scratch / "signed").value();
}

}  // namespace tally::update
