#include "userspace/update/engine/kept_sockets.hpp"

namespace tally::update {
namespace {

// It never runs. While its job waits, systemd leaves the sockets alone. The job ends just before the switch,
// which makes them all listen again.
constexpr std::string_view kPlaceholder = R"([Unit]
Description=Queue connections for the next userspace
DefaultDependencies=no
StartLimitIntervalSec=0
ConditionPathExists=!/
After=shutdown.target umount.target final.target
Before=systemd-soft-reboot.service soft-reboot.target
[Service]
Type=oneshot
ExecStart=true
LogLevelMax=warning
)";

constexpr std::string_view kRedirection = R"([Socket]
Accept=no
Service=tallyboot-sockets.service
FlushPending=no
TriggerLimitBurst=0
PollLimitBurst=0
)";

constexpr std::string_view kDropIn = "zz-tallyboot-sockets.conf";

// systemd keeps what it has loaded, and the next userspace must not find the files.
void load_redirections(FileSystem& files, ServiceManager& systemd, const Path& units,
                       const std::vector<KeptSocket>& sockets) {
  std::vector<std::pair<Path, std::string_view>> texts{
      {units / "tallyboot-sockets.service", kPlaceholder},
      {units / "soft-reboot.target.d" / kDropIn, "[Unit]\nWants=tallyboot-sockets.service\n"}};
  for (const KeptSocket& socket : sockets)
    texts.emplace_back(units / (socket.unit + ".d") / kDropIn, kRedirection);
  const auto remove_files = [&] {
    for (const auto& [path, text] : texts) files.remove(path);
  };
  try {
    for (const auto& [path, text] : texts) {
      files.make_directories(path.parent_path());
      files.replace(path, text);
    }
    systemd.reload();
  } catch (const Error&) {
    remove_files();
    throw;
  }
  remove_files();
}

}  // namespace

void with_connections_queued(FileSystem& files, ServiceManager& systemd, const Path& units,
                             const std::function<void()>& soft_reboot) {
  const std::vector<KeptSocket> sockets = systemd.kept_sockets();
  if (sockets.empty()) return soft_reboot();
  load_redirections(files, systemd, units, sockets);
  try {
    soft_reboot();
  } catch (const Error&) {
    systemd.reload();
    // A socket may still wait for the placeholder, which has gone.
    for (const KeptSocket& socket : sockets) {
      socket.service.empty() ? systemd.queue(UnitJob::Restart, socket.unit)
                             : systemd.queue(UnitJob::Start, socket.service);
    }
    throw;
  }
}

}  // namespace tally::update
