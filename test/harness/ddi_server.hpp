// Plays a hawkBit server for one device, on loopback. It answers 400 to what hawkBit's API does not allow.
#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <thread>

#include "test/harness/workspace.hpp"

namespace httplib {
class Server;
struct Request;
struct Response;
}  // namespace httplib

namespace tally::test {

class DdiServer {
 public:
  static constexpr const char* kTargetToken = "target-secret";
  static constexpr const char* kGatewayToken = "gateway-secret";

  struct Offer {
    // Each of its files is an artifact.
    Path directory;
    std::string download = "forced";
    std::string update = "forced";
    // Where the artifacts are, if not on this server.
    std::string mirror = {};
  };

  DdiServer();
  ~DdiServer();

  int port() const { return port_; }
  // With the tenant. The device's id is "device".
  std::string url() const { return "http://127.0.0.1:" + std::to_string(port_) + "/DEFAULT"; }

  // Actions count from 1. As in hawkBit, a new one cancels those that are open.
  void assign(const Offer& offer);
  void cancel_open_actions();
  void force_update();
  // It then answers 503.
  void set_away(bool is_away);
  // Called once, before the next payload is served.
  void before_payload(std::function<void()> event);

  // Each as "TOPIC ID EXECUTION RESULT: DETAILS". Waits until one holds that text, if any is given.
  Strings feedback(std::string_view awaited = "");
  std::map<std::string, std::string> attributes();
  // Paths, and "REFUSED PATH" for a request that broke a rule.
  Strings requests();

 private:
  enum class ActionState { Running, Cancelling, Closed };
  struct Action {
    Offer offer;
    ActionState state = ActionState::Running;
  };

  void answer(const httplib::Request& request, httplib::Response& response);
  std::string describe_base(const std::string& root) const;
  std::string describe_deployment(const std::string& root, size_t id) const;
  int take_feedback(const std::string& topic, size_t id, const std::string& body);

  std::recursive_mutex mutex_;
  std::condition_variable_any changed_;
  std::vector<Action> actions_;
  Strings feedback_;
  Strings requests_;
  std::map<std::string, std::string> attributes_;
  std::function<void()> before_payload_;
  bool is_away_ = false;
  std::unique_ptr<httplib::Server> server_;
  int port_;
  std::jthread thread_;
};

}  // namespace tally::test
