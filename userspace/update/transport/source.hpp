#pragma once

#include "userspace/linux/http_ranges.hpp"
#include "userspace/update/model/progress.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

// This is told how far into a payload the download has come, and throws to stop it.
using DownloadWatcher = std::function<void(const Payload&, uint64_t done)>;

// Where a bundle comes from. A method returns an error only if the source is unreachable for now, so that a
// later attempt may succeed. It throws any other.
class Source {
 public:
  virtual ~Source() = default;

  // Returns a name for logs, which holds no password.
  virtual std::string name() const = 0;
  // Returns the address with which a download can go on after a reboot. It is empty if there is none.
  virtual std::string address() const = 0;
  virtual Expected<std::string> manifest() = 0;
  // Throws if one of the payloads is missing or altered, where that shows without a download.
  virtual void inspect(const std::vector<Payload>& /*payloads*/) {}
  // Makes one attempt to send those ranges of the packed file to `sink`, which may get empty pieces too.
  virtual Expected<> fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) = 0;

  // Only a source that is read once overrides these two.
  // Payloads have to be fetched in the order of this number.
  virtual uint64_t position_of(const Payload& /*payload*/) const { return 0; }
  // This is called after the last payload, and throws if the rest of the bundle is altered.
  virtual void finish() {}

  // Only a server overrides these three.
  // Returns whether it pays to look for a payload's chunks on the device first.
  virtual bool is_remote() const { return false; }
  // Pauses after that many failures in a row. Returns false, at once, if it is time to give up.
  virtual bool await_retry(uint32_t /*failures*/) { return false; }
  virtual std::optional<int64_t> server_time() const { return std::nullopt; }
};

// Makes attempts at the payload until one succeeds, or until the source gives up. An attempt that raises
// `verified` starts the count of failures afresh. Bytes that stay wrong throw BadBundle.
Expected<> fetch_with_retries(Source& source, Progress& progress, const Payload& payload,
                              const uint64_t& verified, const std::function<Expected<>()>& attempt);

}  // namespace tally::update
