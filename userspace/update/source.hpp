#pragma once

#include "userspace/platform/clock.hpp"
#include "userspace/platform/file_system.hpp"
#include "userspace/platform/http.hpp"
#include "userspace/update/release.hpp"

namespace tally::update {

// Where a bundle comes from.
class Source {
 public:
  virtual ~Source() = default;

  // Fit for a log.
  virtual std::string name() const = 0;
  // With which the download can go on after a reboot; empty if only a poll can go on with it.
  virtual std::string address() const = 0;
  virtual std::string manifest() = 0;
  // Throws if the payload is missing or altered, where that shows without a download.
  virtual void inspect(const Payload& payload) = 0;
  // One attempt at the packed file, from `offset` to its end.
  virtual void fetch(const Payload& payload, uint64_t offset, const Sink& sink) = 0;
  // Pauses after that many failures in a row. False if it is time to give up.
  virtual bool await_retry(uint32_t failures) = 0;
};

class DirectorySource final : public Source {
 public:
  DirectorySource(FileSystem& files, Path directory) : files_(files), directory_(std::move(directory)) {}

  std::string name() const override { return directory_; }
  std::string address() const override { return directory_; }
  std::string manifest() override;
  void inspect(const Payload& payload) override;
  void fetch(const Payload& payload, uint64_t offset, const Sink& sink) override;
  bool await_retry(uint32_t /*failures*/) override { return false; }

 private:
  FileSystem& files_;
  Path directory_;
};

}  // namespace tally::update
