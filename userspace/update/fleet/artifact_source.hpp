#pragma once

#include "userspace/update/fleet/ddi_client.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// A bundle's files, as the artifacts of a hawkBit deployment.
class ArtifactSource final : public Source {
 public:
  // hawkBit counts each download against the action's quota of statuses, so the manifest is kept in `cache`.
  ArtifactSource(ServerLink link, const DdiClient& client, const ddi::Deployment& deployment,
                 FileSystem& files, Path cache, DownloadWatcher watch)
      : link_(std::move(link)),
        client_(client),
        deployment_(deployment),
        files_(files),
        cache_(std::move(cache)),
        watch_(std::move(watch)) {}

  void drop_cache() { files_.erase(cache_); }

  std::string name() const override { return "action " + deployment_.id; }
  std::string address() const override { return ""; }
  Expected<std::string> manifest() override;
  void inspect(const Payload& /*payload*/) override {}
  Expected<> fetch(const Payload& payload, uint64_t offset, const Sink& sink) override;
  bool await_retry(uint32_t failures) override { return link_.await_retry(failures); }

 private:
  void require_one_bundle(const std::string& manifest) const;
  HttpRequest request_for(const std::string& file) const;

  ServerLink link_;
  const DdiClient& client_;
  const ddi::Deployment& deployment_;
  FileSystem& files_;
  Path cache_;
  DownloadWatcher watch_;
};

}  // namespace tally::update
