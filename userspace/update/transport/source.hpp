#pragma once

#include "userspace/platform/file_system.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

// This is told how much of a payload has arrived, and throws to stop the download.
using DownloadWatcher = std::function<void(const Payload&, uint64_t done)>;

// Where a bundle comes from. A method returns an error only if the source is unreachable for now, so that a
// later attempt may succeed. It throws any other.
class Source {
 public:
  virtual ~Source() = default;

  // Returns a name for logs, which holds no password.
  virtual std::string name() const = 0;
  // Returns the address with which a download can go on after a reboot. It is empty if only a poll can go on.
  virtual std::string address() const = 0;
  virtual Expected<std::string> manifest() = 0;
  // Throws if the payload is missing or altered, where that shows without a download.
  virtual void inspect(const Payload& payload) = 0;
  // Makes one attempt to send the packed file to `sink`, from `offset` to its end.
  virtual Expected<> fetch(const Payload& payload, uint64_t offset, const Sink& sink) = 0;
  // Pauses after that many failures in a row. Returns false, at once, if it is time to give up.
  virtual bool await_retry(uint32_t failures) = 0;
};

}  // namespace tally::update
