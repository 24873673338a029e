#include "userspace/update/engine/factory_reset.hpp"

#include "userspace/files/links.hpp"
#include "userspace/update/kinds/checkpoints.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/root/kept_etc.hpp"
#include "userspace/update/root/reset.hpp"

namespace tally::update {
namespace {

// Without these files the device could never get a release again. Each is kept with the links that lead to
// it.
Paths credentials_of(const Settings& settings, const Path& root) {
  const ServerSettings& server = settings.server;
  Paths paths;
  for (const Path& file : {Path(settings.decryption_key), server.target_token_file, server.gateway_token_file,
                           server.http.ca_file, server.http.cert_file, server.http.key_file}) {
    if (!file.is_absolute()) continue;
    const auto keep_link = [&](const Path& step) -> std::optional<Path> {
      std::error_code error;
      Path target = std::filesystem::read_symlink(root / step.relative_path(), error);
      if (error) return std::nullopt;
      paths.insert(step);
      return target;
    };
    paths.insert(follow_links(is_within(file, root) ? "/" / file.lexically_relative(root) : file, keep_link));
  }
  return paths;
}

}  // namespace

void request_factory_reset(Device& device, const Journal& journal) {
  const Settings& settings = device.settings;
  const Layers running = running_layers(device.files, device.system.root());
  if (running.empty())
    throw Error(ErrorCode::DoesNotFit,
                "the root is no image, so the system and its data cannot be told apart");
  if (journal.transaction)
    throw Error(ErrorCode::WrongPhase,
                format_text("release {} is under way; let it end, or run 'tallyupdate revert'",
                            journal.transaction->release.version));
  if (settings.server.fault) throw settings.server.fault->within("the server's credentials could be lost");
  require_ability(device.files, device.system.root(), Ability::Reset);

  const RootDirectory roots(device.files, settings.state_directory);
  Paths wanted = credentials_of(settings, device.system.root());
  wanted.insert(settings.keep_on_reset.begin(), settings.keep_on_reset.end());
  ResetRequest request{Checkpoints(settings, device.system, device.files).all_copies(), wanted};
  request.emptied.insert(settings.root.persistent.begin(), settings.root.persistent.end());
  if (settings.root.overlay) request.emptied.insert(*settings.root.overlay);
  // On any other disk, the data partition also holds the system that it was first set up with.
  if (roots.has(Flag::Factory)) request.emptied.insert("/");
  request.kept.insert({settings.root.state_directory, "/lost+found"});
  std::erase_if(request.emptied, [&](const Path& path) { return is_within_any(path, request.kept); });

  const KeptEtc etc(device.files, RootDirectory(device.files, settings.root.state_directory));
  request.emptied.insert(etc.directory());
  for (const Path& path : settings.root.keeps_etc ? wanted : Paths()) {
    if (!is_within(path, "/etc")) continue;
    request.emptied.insert(etc.live_of(running));
    request.kept.insert(
        {path == "/etc" ? etc.live_of(running) : etc.live_of(running) / path.lexically_relative("/etc"),
         etc.current_file()});
  }
  request_reset(device.files, roots, request);
}

}  // namespace tally::update
