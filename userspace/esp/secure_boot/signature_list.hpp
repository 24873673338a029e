// UEFI's signature lists, the form of db, dbx and shim's lists of machine owner keys.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "shared/variables.hpp"

namespace tally {

enum class SignatureType { Certificate, ImageDigest, CertificateDigest };

struct SignatureList {
  std::vector<std::string> certificates;  // in DER
  std::vector<std::string> image_digests;
  std::vector<std::string> certificate_digests;

  // Adds what the bytes hold, up to any damage. It passes over the types that it does not know.
  void add(std::string_view bytes);
  // Adds what the variable holds, and what shim has put into NAME1, NAME2 and so on for lack of room.
  void add(Variables& variables, const Variable& variable);
};

// Returns a list with that one item.
std::string encode_signature_list(SignatureType type, std::string_view item);

namespace var {

constexpr Variable kAllowed{"db", Lifetime::Persistent, Vendor::ImageSecurity};
constexpr Variable kForbidden{"dbx", Lifetime::Persistent, Vendor::ImageSecurity};
// These are shim's copies of its own variables. The first also holds the distribution's certificate.
constexpr Variable kOwnerKeys{"MokListRT", Lifetime::ThisBoot, Vendor::Shim};
constexpr Variable kForbiddenOwnerKeys{"MokListXRT", Lifetime::ThisBoot, Vendor::Shim};
constexpr Variable kShimVerifiesNothing{"MokSBStateRT", Lifetime::ThisBoot, Vendor::Shim};
constexpr Variable kShimIgnoresDb{"MokIgnoreDB", Lifetime::ThisBoot, Vendor::Shim};
constexpr Variable kSbatLevel{"SbatLevelRT", Lifetime::ThisBoot, Vendor::Shim};
// These make up a request to MokManager, for the next boot.
constexpr Variable kNewOwnerKeys{"MokNew", Lifetime::Persistent, Vendor::Shim};
constexpr Variable kNewOwnerKeysPassword{"MokAuth", Lifetime::Persistent, Vendor::Shim};
constexpr Variable kMokManagerTimeout{"MokTimeout", Lifetime::Persistent, Vendor::Shim};

}  // namespace var
}  // namespace tally
