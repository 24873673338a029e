#pragma once

#include "userspace/update/device.hpp"
#include "userspace/update/fleet/link.hpp"

namespace tally::update {

// A bundle's directory on any web server.
class WebSource final : public Source {
 public:
  // With a `memory` file, an unchanged manifest is not downloaded again.
  WebSource(Device& device, Url url, Path memory = {});

  std::string name() const override { return url_.shown(); }
  // The journal is no place for a password.
  std::string address() const override { return url_.shown() == url_.text() ? url_.text() : ""; }
  std::string manifest() override;
  void inspect(const Payload& /*payload*/) override {}
  void fetch(const Payload& payload, uint64_t offset, const Sink& sink) override;
  bool await_retry(uint32_t failures) override { return link_.await_retry(failures); }

 private:
  Device& device_;
  Url url_;
  Path memory_;
  Link link_;
};

// From a directory's path or a URL.
std::unique_ptr<Source> open_source(Device& device, const std::string& address);

}  // namespace tally::update
