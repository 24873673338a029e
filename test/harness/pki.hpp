#pragma once

#include "test/harness/workspace.hpp"

namespace tally::test {

// Keys, certificates and revocation lists from the openssl program. NAME.key, NAME.crt and NAME.crl are
// its files. It begins with the authority "root", and all certificates are valid from 2020.
class Pki : public Workspace {
 public:
  struct Profile {
    std::string extensions;
    // This is "ec", "rsa" or "ed25519". If it is empty, NAME.key exists already.
    std::string algorithm = "ec";
    std::string valid_until = "21200101000000Z";
  };
  static constexpr const char* kAuthority = "basicConstraints=critical,CA:TRUE\nkeyUsage=keyCertSign,cRLSign";
  static constexpr const char* kSigner = "extendedKeyUsage=codeSigning";

  Pki() { issue("root", "root", {kAuthority}); }

  // NAME.crt is followed by the certificates above it, without the root's.
  Path issue(const std::string& name, const std::string& issuer, const Profile& profile) const;
  Path issue(const std::string& name, const std::string& issuer) const {
    return issue(name, issuer, {kSigner});
  }
  // Returns the issuer's new list.
  Path revoke(const std::string& name, const std::string& issuer) const;

  Path key(const std::string& name) const { return *this / (name + ".key"); }
  Path certificate(const std::string& name) const { return *this / (name + ".crt"); }
  // Returns the flags with which tallyupdate signs as that name.
  Strings flags(const std::string& name) const { return {"--key", key(name), "--cert", certificate(name)}; }

 private:
  void run_as(const std::string& issuer, const std::string& script) const;
};

}  // namespace tally::test
