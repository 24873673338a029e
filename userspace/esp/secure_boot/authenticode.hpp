// The signatures of an EFI program, as firmware and shim check them.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace tally {

// Returns the 32 raw bytes of the SHA-256 digest.
std::string sha256_of(std::string_view bytes);

// Reads an image's signatures. The image's bytes must outlive it. A damaged image reads as one without
// signatures.
class Authenticode {
 public:
  explicit Authenticode(std::string_view image);

  // Returns the SHA-256 of the program without its signatures, so signing does not change it.
  const std::string& digest() const { return digest_; }
  bool is_signed() const { return !signatures_.empty(); }
  // Returns whether a signature fits the program and leads to this certificate, which is in DER. As in the
  // firmware, which has no clock that it could trust, dates do not count.
  bool is_signed_under(std::string_view certificate) const;
  // Returns the SHA-256 of the signed part of each certificate in the signatures, by which dbx can name one.
  std::vector<std::string> certificate_digests() const;
  // Returns no bytes if the program has no such section.
  std::string_view section(std::string_view name) const;

 private:
  struct Section {
    std::string_view name;
    std::string_view bytes;
  };

  std::vector<Section> sections_;
  std::vector<std::string_view> signatures_;
  std::string digest_;
};

}  // namespace tally
