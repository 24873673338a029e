#pragma once

#include "userspace/update/fleet/ddi_client.hpp"
#include "userspace/update/transport/remote_source.hpp"

namespace tally::update {

// A bundle as the artifacts of a hawkBit deployment: one whose name ends in ".tally", or each of its files.
class ArtifactSource final : public RemoteSource {
 public:
  // hawkBit counts each download against the action's quota of statuses, so the manifest is kept in `cache`.
  ArtifactSource(ServerLink link, const DdiClient& client, const ddi::Deployment& deployment,
                 FileSystem& files, Path cache, DownloadWatcher watch)
      : RemoteSource(std::move(link), std::move(watch)),
        client_(client),
        deployment_(deployment),
        files_(files),
        cache_(std::move(cache)) {}

  void drop_cache() { files_.erase(cache_); }

  std::string name() const override { return "action " + deployment_.id; }
  std::string address() const override { return ""; }
  Expected<std::string> manifest() override;
  std::optional<int64_t> server_time() const override { return client_.server_time(); }

 private:
  // Returns the names of the artifacts that are a whole bundle.
  Strings whole_bundles() const;
  bool is_one_file() const override { return !whole_bundles().empty(); }
  HttpRequest request_for(const std::string& file) const override;
  void require_one_bundle(const std::string& manifest) const;

  const DdiClient& client_;
  const ddi::Deployment& deployment_;
  FileSystem& files_;
  Path cache_;
};

}  // namespace tally::update
