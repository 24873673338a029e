#pragma once

#include <cstdint>

namespace tally {

// Has an SSL_CTX take a certificate that is valid at any time from `earliest` on, whatever the clock says.
// Every other check stays. `earliest` must outlive the context.
void disregard_clock(void* ssl_context, int64_t* earliest);

}  // namespace tally
