// A plain web server, whose one bundle is a standing offer.
#include "userspace/update/fleet/server.hpp"
#include "userspace/update/state/journal_file.hpp"
#include "userspace/update/transport/web_source.hpp"

namespace tally::update {
namespace {

// A server or a cache may label an old manifest as the new one, so every so many polls ask for all of it.
constexpr uint32_t kPollsPerFullManifest = 10;

class WebServer final : public FleetServer {
 public:
  explicit WebServer(Contact& contact) : contact_(contact) {}

  Order ask() override { return Order::Install; }
  Assignment assignment() override { return {}; }

  Source& open_source(DownloadWatcher watch) override {
    if (source_) return *source_;
    const Device& device = contact_.device;
    source_.emplace(contact_.make_link(), device.files, device.progress, Url(device.settings.server.url),
                    update_directory(device.settings.state_directory) / "poll", std::move(watch));
    if (contact_.record.count % kPollsPerFullManifest == 0) source_->distrust_cache();
    return *source_;
  }

  std::optional<std::string> find_change() override {
    if (!source_->is_superseded(contact_.make_link())) return std::nullopt;
    source_->distrust_cache();
    return "the server offers another release now";
  }

  // The whole manifest may yet come under the label of one that was cut short. The same goes for a fresh
  // signature under the label of a stale one.
  bool distrust(const Error& refusal) override {
    const ErrorCode code = refusal.code();
    if (code == ErrorCode::Untrusted || code == ErrorCode::BadBundle || code == ErrorCode::Expired)
      source_->drop_cache();
    return false;
  }

 private:
  Contact& contact_;
  std::optional<WebSource> source_;
};

}  // namespace

std::unique_ptr<FleetServer> make_web_server(Contact& contact) {
  return std::make_unique<WebServer>(contact);
}

}  // namespace tally::update
