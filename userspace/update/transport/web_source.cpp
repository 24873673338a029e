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
  HttpRequest request = request_for(kManifestFile);
  const std::string stored =
      cache_.empty() ? "" : files_.read_text(cache_, 2 * kMaxManifestBytes).value_or("");
  const size_t end = stored.find('\n', kCacheFormat.header().size());
  const std::string cached = end == std::string::npos ? "" : stored.substr(end + 1);
  for (const Row& row :
       kCacheFormat.parse(std::string_view(stored).substr(0, end)).value_or(std::vector<Row>())) {
    if (is_cache_trusted_ && row.size() >= 2 && row[1] == digest_of(url_.text() + cached))
      request.headers.emplace_back(row[0]);
  }

  const auto response = throw_unless_transient(request_manifest(link_, request, Attempts::Many));
  if (!response) return response.error();
  if (response->reply.is_unchanged && request.headers.empty())
    return Error(ErrorCode::Unreachable,
                 request.url.shown() + ": the server answers 304, and was not asked whether it has changed");
  is_cache_trusted_ = true;
  last_manifest_ = response->reply.is_unchanged ? cached : response->body;
  lay_out(last_manifest_);
  if (response->reply.is_unchanged) return cached;
  std::string fresh = kCacheFormat.header();
  append_row(fresh, {response->reply.condition, digest_of(url_.text() + response->body)});
  fresh += response->body;
  try {
    if (response->reply.condition.empty() && !stored.empty()) drop_cache();
    if (!cache_.empty() && !response->reply.condition.empty() && fresh != stored)
      files_.replace(cache_, fresh);
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
  return response->body;
}

void WebSource::drop_cache() {
  files_.erase(cache_);
}

bool WebSource::is_superseded(ServerLink link) const {
  const auto response = request_manifest(link, request_for(kManifestFile), Attempts::One);
  // A renewed signature stands before the same text.
  return response && !response->reply.is_unchanged &&
         !response->body.ends_with(ManifestFile::parse(last_manifest_).body);
}

}  // namespace tally::update
