#include "userspace/linux/tls_time.hpp"

#include <openssl/ssl.h>

#include <algorithm>
#include <ctime>

namespace tally {
namespace {

int verify_when_valid(X509_STORE_CTX* context, void* earliest) {
  const X509* server = X509_STORE_CTX_get0_cert(context);
  const bool is_valid_now = X509_cmp_current_time(X509_get0_notBefore(server)) < 0 &&
                            X509_cmp_current_time(X509_get0_notAfter(server)) > 0;
  if (std::tm start{}; !is_valid_now && ASN1_TIME_to_tm(X509_get0_notBefore(server), &start) == 1)
    X509_STORE_CTX_set_time(context, 0,
                            std::max<int64_t>(::timegm(&start), *static_cast<int64_t*>(earliest)));
  return X509_verify_cert(context) == 1 ? 1 : 0;
}

}  // namespace

void disregard_clock(void* ssl_context, int64_t* earliest) {
  SSL_CTX_set_cert_verify_callback(static_cast<SSL_CTX*>(ssl_context), verify_when_valid, earliest);
}

}  // namespace tally
