#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/update/bundle/one_file.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// A bundle that is one file on a local disk.
class FileSource final : public Source {
 public:
  FileSource(FileSystem& files, Path file) : files_(files), file_(std::move(file)) {}

  std::string name() const override { return file_; }
  std::string address() const override { return file_; }
  Expected<std::string> manifest() override;
  // It checks the whole file, also the payloads that this device does not need.
  void inspect(const std::vector<Payload>& payloads) override;
  Expected<> fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) override;

 private:
  const FileLayout& layout();

  FileSystem& files_;
  Path file_;
  std::string manifest_;
  std::optional<FileLayout> layout_;
};

}  // namespace tally::update
