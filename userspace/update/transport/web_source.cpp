#include "userspace/update/transport/web_source.hpp"

#include "shared/table.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {
namespace {

// The cache has one row, with the conditional header and the digest of the address and the manifest. The
// manifest follows that row.
constexpr TableFormat kCacheFormat{"tallyboot-poll", "1"};

}  // namespace

Expected<std::string> WebSource::manifest() {
  HttpRequest request{url_ / kManifestFile};
  const std::string stored =
      cache_.empty() ? "" : files_.read_text(cache_, 2 * kMaxManifestBytes).value_or("");
  const size_t end = stored.find('\n', kCacheFormat.header().size());
  const std::string cached = end == std::string::npos ? "" : stored.substr(end + 1);
  for (const Row& row :
       kCacheFormat.parse(std::string_view(stored).substr(0, end)).value_or(std::vector<Row>())) {
    if (row.size() >= 2 && row[1] == digest_of(url_.text() + cached)) request.headers.emplace_back(row[0]);
  }

  const auto response = throw_unless_transient(link_.send(request, kMaxManifestBytes));
  if (!response) return response.error();
  if (response->reply.is_unchanged) return cached;
  std::string fresh = kCacheFormat.header();
  append_row(fresh, {response->reply.condition, digest_of(url_.text() + response->body)});
  fresh += response->body;
  try {
    if (!cache_.empty() && !response->reply.condition.empty() && fresh != stored)
      files_.replace(cache_, fresh);
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
  return response->body;
}

Expected<> WebSource::fetch(const Payload& payload, uint64_t offset, const Sink& sink) {
  return throw_unless_transient(link_.download({url_ / payload.file_name(), {}, offset}, sink));
}

}  // namespace tally::update
