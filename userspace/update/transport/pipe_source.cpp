#include "userspace/update/transport/pipe_source.hpp"

#include <poll.h>
#include <unistd.h>

namespace tally::update {

void PipeSource::read(uint64_t count, const Sink& sink) {
  constexpr int kSilenceMilliseconds = 1000;
  std::string buffer(std::min<uint64_t>(count, uint64_t{256} * 1024), '\0');
  while (count > 0) {
    if (pollfd awaited{pipe_.get(), POLLIN, 0}; ::poll(&awaited, 1, kSilenceMilliseconds) <= 0) {
      on_silence_();
      continue;
    }
    const ssize_t result = ::read(pipe_.get(), buffer.data(), std::min<uint64_t>(count, buffer.size()));
    if (result < 0 && (errno == EINTR || errno == EAGAIN)) continue;
    const auto size = static_cast<size_t>(checked_call(result, "cannot read", name_));
    if (size == 0) return;
    position_ += size;
    count -= size;
    sink({buffer.data(), size});
  }
}

Expected<std::string> PipeSource::manifest() {
  if (!manifest_.empty()) return manifest_;
  std::string head;
  const auto add = [&](std::string_view piece) { head += piece; };
  try {
    read(kFirstLineBytes, add);
    read(head_size_in(head) - kFirstLineBytes, add);
    manifest_ = manifest_in(head);
  } catch (const Error& error) {
    throw error.within(name_);
  }
  return manifest_;
}

void PipeSource::inspect(const std::vector<Payload>& /*payloads*/) {
  if (!layout_) layout_.emplace(manifest_);
}

void PipeSource::advance_to(uint64_t position, const Sink& sink) {
  if (position < position_) throw Error(name_ + " cannot be read again; install the bundle from a file");
  while (position_ < position) {
    const FileLayout::Member& member = layout_->members().at(member_);
    if (!checker_) checker_.emplace(member.payload);
    const uint64_t end = std::min(position, end_of(member.range));
    read(end - position_, [&](std::string_view piece) {
      checker_->add(piece);
      sink(piece);
    });
    if (position_ < end) throw BadBundle("it is truncated");
    if (!checker_->is_complete()) continue;
    checker_.reset();
    ++member_;
  }
}

Expected<> PipeSource::fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) {
  for (const Range range : layout_->locate(payload, ranges)) {
    advance_to(range.offset, [&](std::string_view) { sink(""); });
    advance_to(end_of(range), sink);
  }
  return Done{};
}

uint64_t PipeSource::position_of(const Payload& payload) const {
  return layout_->locate(payload, {Range()}).front().offset;
}

void PipeSource::finish() {
  try {
    advance_to(layout_->file_size(), [](std::string_view) {});
    read(1, [](std::string_view) {});
    if (position_ > layout_->file_size()) throw BadBundle("it is longer than the manifest says");
  } catch (const BadBundle& error) {
    throw BadBundle(format_text("{}: {}; send the bundle again", name_, error.what()));
  }
}

}  // namespace tally::update
