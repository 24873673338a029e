// X.509 certificates and revocation lists, and the PEM files that hold them.
#pragma once

#include "userspace/update/bundle/key.hpp"

struct x509_st;
struct X509_crl_st;

namespace tally::update {

class Certificate {
 public:
  // Throws unless the bytes are one certificate in DER.
  explicit Certificate(std::string der);

  x509_st* get() const { return certificate_.get(); }
  const std::string& der() const { return der_; }
  std::string pem() const;
  std::string subject() const;
  std::string issuer() const;
  Key key() const;
  // Returns the seconds since 1970.
  int64_t valid_until() const;
  bool is_self_signed() const;
  // Returns whether it has issued any of those but itself.
  bool has_issued_any_of(const std::vector<Certificate>& others) const;
  // `purpose` is an extended key usage, by OpenSSL's name or by its OID. Returns nothing if the certificate
  // names no purpose at all.
  std::optional<bool> has_purpose(const std::string& purpose) const;
  // Returns false if its key usage rules out signatures.
  bool may_sign() const;

 private:
  std::string der_;
  std::shared_ptr<x509_st> certificate_;
};

class RevocationList {
 public:
  // Throws unless the bytes are one list in DER.
  explicit RevocationList(std::string der);

  const std::string& der() const { return der_; }
  std::string pem() const;
  std::string issuer() const;
  // Returns whether that authority has signed it. A list counts for ever, whatever its next update says.
  bool is_from(const Certificate& authority) const;
  bool is_newer_than(const RevocationList& other) const;
  bool names(const Certificate& certificate) const;

 private:
  std::string der_;
  std::shared_ptr<X509_crl_st> list_;
};

// The public things in a file, in their order there.
struct Credentials {
  std::vector<Key> keys = {};
  std::vector<Certificate> certificates = {};
  std::vector<RevocationList> revocations = {};

  // Takes PEM with any number of blocks, or one certificate or list in DER. It throws if one is damaged.
  static Credentials parse(const std::string& bytes);
  // It also throws if the file holds none.
  static Credentials read(const Path& file);
  void add(const Credentials& more);
  std::string pem() const;
};

// Returns the ASCII in these bytes as OpenSSL takes it: a pasted block may have empty lines, or an indent.
std::string normalize_pem(std::string_view bytes);
// Returns whether OpenSSL knows the name, or the text is an OID.
bool is_purpose(const std::string& purpose);

}  // namespace tally::update
