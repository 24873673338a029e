// What a poll needs of a server.
#pragma once

#include "userspace/update/fleet/contact.hpp"
#include "userspace/update/fleet/outbox.hpp"
#include "userspace/update/transport/remote_source.hpp"

namespace tally::update {

enum class Order {
  // The server offers no release.
  None,
  Cancel,
  Install,
};

// The terms of an order.
struct Assignment {
  enum class Start { OnHold, InWindow, AtOnce };

  // A standing offer has no action, and so only its manifest tells which release it is.
  std::string action_id = {};
  Force force = Force::None;
  Start start = Start::InWindow;
  bool is_download_only = false;
  bool may_download = true;
};

// What becomes of an assignment, short of a release's result.
struct Notice {
  enum class Kind {
    Downloading,
    Prepared,
    Scheduled,
    Installing,
    AlreadyInstalled,
    Refused,
    Cancelled,
    NotCancelled
  };

  Kind kind;
  std::string detail;
  std::optional<uint32_t> percent = std::nullopt;
};

// Each call throws if the server fails it, unless it says otherwise.
class FleetServer {
 public:
  virtual ~FleetServer() = default;

  virtual Order ask() = 0;
  // These describe the last order.
  virtual Assignment assignment() = 0;
  virtual Source& open_source(DownloadWatcher watch) = 0;
  // During a download: returns why it should stop. A server that is silent stops nothing.
  virtual std::optional<std::string> find_change() = 0;
  // The source's bundle was refused, which may be the fault of a cached manifest. Returns whether to try once
  // more.
  virtual bool distrust(const Error& refusal) = 0;

  // A server that hears nothing leaves these alone.
  virtual ResultSink* results() { return nullptr; }
  virtual void tell(const Notice& /*notice*/) {}
  // A failure is only a warning.
  virtual void tell_state(const Journal& /*journal*/) {}
};

std::unique_ptr<FleetServer> make_web_server(Contact& contact);
std::unique_ptr<FleetServer> make_hawkbit(Contact& contact);

}  // namespace tally::update
