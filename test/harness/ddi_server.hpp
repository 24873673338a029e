// Plays a hawkBit server for one device, on loopback. It refuses what hawkBit's API and quotas do not allow.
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
    // Its files are a second software module.
    Path second_module = {};
    // With "skip", the action then waits for its window. Otherwise it is for the download only.
    bool has_window = true;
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
  // As hawkBit writes it, such as "00:05:00" or "PT24H".
  void set_interval(const std::string& text);
  // Called once, before the next payload is served.
  void before_payload(std::function<void()> event);

  // Each as "TOPIC ID EXECUTION RESULT: DETAILS". Waits until one holds that text, if any is given.
  Strings feedback(std::string_view awaited = "");
  std::map<std::string, std::string> attributes();
  // Counts what the action has used of its quota: feedback, retrievals and downloads.
  size_t statuses_of(size_t id);
  // Paths, and "REFUSED PATH" for a request that broke a rule.
  Strings requests();

 private:
  enum class ActionState { Running, Cancelling, Closed };
  struct Action {
    Offer offer;
    ActionState state = ActionState::Running;
    size_t statuses = 0;
    bool was_last_retrieved = false;

    // Returns false if the quota is used up.
    bool add_status(bool is_retrieval = false);
  };

  void answer(const httplib::Request& request, httplib::Response& response);
  std::string describe_base(const std::string& root) const;
  std::string describe_deployment(const std::string& root, size_t id) const;
  void take_attributes(const std::string& body);
  int take_feedback(const std::string& topic, size_t id, const std::string& body);

  std::recursive_mutex mutex_;
  std::condition_variable_any changed_;
  std::vector<Action> actions_;
  Strings feedback_;
  Strings requests_;
  std::map<std::string, std::string> attributes_;
  std::function<void()> before_payload_;
  bool is_away_ = false;
  bool wants_attributes_ = true;
  std::string interval_ = "00:05:00";
  std::unique_ptr<httplib::Server> server_;
  int port_;
  std::jthread thread_;
};

}  // namespace tally::test
