// The machine owner key (MOK) that signs the loader, and its enrolment through shim's MokManager.
#pragma once

#include <string>
#include <string_view>

#include "shared/variables.hpp"
#include "userspace/esp/partition/changes.hpp"

namespace tally {

// The key is signing/key.pem and signing/cert.pem in the configuration directory. They may be the user's own.
class OwnerKey {
 public:
  explicit OwnerKey(const Path& config_directory) : directory_(config_directory / "signing") {}

  Path certificate_path() const { return directory_ / "cert.pem"; }
  bool exists() const;
  // Makes a new key that only root can read, and its certificate.
  void create(Changes& changes) const;
  // Returns the program with a signature added. It runs sbsign.
  std::string sign(std::string_view image) const;

  // Has MokManager offer the key at the next boot, with any others that wait for that. Returns the password
  // that MokManager will ask for.
  std::string request_enrolment(Variables& variables) const;
  bool awaits_enrolment(Variables& variables) const;
  // Withdraws the request for enrolment, unless that also holds other keys.
  void withdraw_request(Variables& variables) const;

 private:
  Path key_path() const { return directory_ / "key.pem"; }
  // Returns the certificate as a signature list.
  std::string request() const;

  Path directory_;
};

}  // namespace tally
