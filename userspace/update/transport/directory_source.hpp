#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// A bundle's directory on a local disk.
class DirectorySource final : public Source {
 public:
  DirectorySource(FileSystem& files, Path directory) : files_(files), directory_(std::move(directory)) {}

  std::string name() const override { return directory_; }
  std::string address() const override { return directory_; }
  Expected<std::string> manifest() override;
  void inspect(const std::vector<Payload>& payloads) override;
  Expected<> fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) override;

 private:
  FileSystem& files_;
  Path directory_;
};

}  // namespace tally::update
