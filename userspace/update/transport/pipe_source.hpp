#pragma once

#include "userspace/base/descriptor.hpp"
#include "userspace/update/bundle/one_file.hpp"
#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// A bundle that is one file, and that can be read only once. Every byte is checked as it passes, needed or
// not.
class PipeSource final : public Source {
 public:
  // `on_silence` is called each second in which nothing comes, and may throw.
  PipeSource(std::string name, Descriptor pipe, std::function<void()> on_silence)
      : name_(std::move(name)), pipe_(std::move(pipe)), on_silence_(std::move(on_silence)) {}

  std::string name() const override { return name_; }
  std::string address() const override { return ""; }
  Expected<std::string> manifest() override;
  // This has to come between `manifest` and the methods below.
  void inspect(const std::vector<Payload>& payloads) override;
  Expected<> fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) override;
  uint64_t position_of(const Payload& payload) const override;
  void finish() override;

 private:
  // Sends that many bytes to the sink, or all that are left.
  void read(uint64_t count, const Sink& sink);
  // Reads and checks the packed files up to that position.
  void advance_to(uint64_t position, const Sink& sink);

  std::string name_;
  Descriptor pipe_;
  std::function<void()> on_silence_;
  std::string manifest_;
  std::optional<FileLayout> layout_;
  uint64_t position_ = 0;
  // These follow the packed file that is passing.
  size_t member_ = 0;
  std::optional<PieceChecker> checker_;
};

}  // namespace tally::update
