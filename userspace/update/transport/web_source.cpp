#include "userspace/update/transport/web_source.hpp"

#include "shared/table.hpp"
#include "userspace/files/state_file.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {
namespace {

// The cache has one row, with the conditional header and the digest of the address and the manifest. The
// manifest follows that row.
constexpr TableFormat kCacheFormat{"tallyboot-poll", "1"};

struct CachedManifest {
  std::string condition;
  std::string digest;
  std::string text;

  static CachedManifest parse(std::string_view stored) {
    const size_t end = stored.find('\n', kCacheFormat.header().size());
    const Row row = kCacheFormat.parse(stored.substr(0, end)).value().at(0);
    return {std::string(row.at(0)), std::string(row.at(1)), std::string(stored.substr(end + 1))};
  }

  std::string serialize() const {
    std::string stored = kCacheFormat.header();
    append_row(stored, {condition, digest});
    return stored + text;
  }
};

}  // namespace

Expected<std::string> WebSource::manifest() {
  HttpRequest request = request_for(kManifestFile);
  const StateFile<CachedManifest> file(files_, cache_, {2 * kMaxManifestBytes, OnDamage::Ignore});
  const CachedManifest cached = (cache_.empty() ? std::nullopt : file.read()).value_or(CachedManifest());
  if (is_cache_trusted_ && cached.digest == digest_of(url_.text() + cached.text))
    request.headers.push_back(cached.condition);
  const auto response = throw_unless_transient(request_manifest(link_, request, Attempts::Many));
  if (!response) return response.error();
  if (response->reply.is_unchanged && request.headers.empty())
    return Error(ErrorCode::Unreachable,
                 request.url.shown() + ": the server answers 304, and was not asked whether it has changed");
  is_cache_trusted_ = true;
  last_manifest_ = response->reply.is_unchanged ? cached.text : response->body;
  lay_out(last_manifest_);
  if (response->reply.is_unchanged || cache_.empty()) return last_manifest_;
  try {
    if (!response->reply.condition.empty()) {
      file.write({response->reply.condition, digest_of(url_.text() + response->body), response->body});
    } else if (file.exists()) {
      drop_cache();
    }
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
