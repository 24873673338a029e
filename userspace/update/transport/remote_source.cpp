#include "userspace/update/transport/remote_source.hpp"

#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {

Expected<ServerLink::Response> RemoteSource::request_manifest(ServerLink& link, HttpRequest request,
                                                              Attempts attempts) const {
  // This much of the one file holds most manifests.
  constexpr size_t kLikelyHeadBytes = size_t{32} * 1024;
  const auto send = [&] {
    constexpr size_t kLimit = kFirstLineBytes + kMaxManifestBytes;
    const size_t limit = is_one_file() ? kLimit : kMaxManifestBytes;
    return attempts == Attempts::One ? link.send_once(request, limit) : link.send(request, limit);
  };
  if (!is_one_file()) return send();
  request.ranges = {{0, kLikelyHeadBytes}};
  Expected<ServerLink::Response> start = send();
  if (!start || start->reply.is_unchanged) return start;
  try {
    if (start->body.size() < head_size_in(start->body)) {
      request.ranges = {{0, head_size_in(start->body)}};
      start = send();
      if (!start || start->reply.is_unchanged) return start;
    }
    return ServerLink::Response{start->reply, manifest_in(start->body)};
  } catch (const Error& error) {
    return error.within(request.url.shown());
  }
}

// A new signature may have moved the payloads of the one file, so its head is read again.
bool RemoteSource::await_retry(uint32_t failures) {
  lay_out("");
  return link_.await_retry(failures);
}

void RemoteSource::lay_out(std::string manifest) {
  manifest_ = std::move(manifest);
  layout_.reset();
}

Expected<> RemoteSource::fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) {
  HttpRequest request = request_for(payload.file_name());
  request.ranges = ranges;
  if (is_one_file()) {
    if (manifest_.empty()) {
      if (const Expected<std::string> text = manifest(); !text) return text.error();
    }
    if (!layout_) layout_.emplace(manifest_);
    request.ranges = layout_->locate(payload, ranges);
  }
  // What is not asked for counts as done.
  uint64_t done = payload.packed_size;
  for (const Range range : ranges) done -= std::min(end_of(range), payload.packed_size) - range.offset;
  // An index alone says nothing of how far the download is.
  const bool is_index = payload.index && end_of(ranges.back()) <= payload.index->size;
  watch_(payload, is_index ? 0 : done);
  return throw_unless_transient(link_.download(request, [&](std::string_view piece) {
    sink(piece);
    watch_(payload, is_index ? 0 : done += piece.size());
  }));
}

}  // namespace tally::update
