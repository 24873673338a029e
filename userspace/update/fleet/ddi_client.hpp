#pragma once

#include "userspace/update/device/running_system.hpp"
#include "userspace/update/fleet/ddi.hpp"
#include "userspace/update/transport/server_link.hpp"

namespace tally::update {

// This device's requests to a hawkBit server. The token goes to the configured origin, and to no other.
class DdiClient {
 public:
  enum class Topic { Deployment, Cancellation };

  // Reads the device's token, and throws if it is missing or malformed.
  DdiClient(const ServerSettings& server, const std::string& id, const RunningSystem& system,
            FileSystem& files, ServerLink link);

  // Returns an error if the server is unreachable, and throws for any other failure.
  Expected<ddi::Base> base();
  // The methods below throw for every failure.
  std::string get(const Url& url) { return link_.send(request_for(url), ddi::kMaxAnswerBytes)->body; }
  void send_attributes(std::string json) { send("PUT", root_ / "configData", std::move(json)).value(); }
  // It succeeds for an action that the server has closed or deleted, which needs no feedback.
  void send_feedback(Topic topic, const std::string& id, const ddi::Feedback& feedback);

  // Returns a request that carries the token if the address is the server's own. Behind a TLS proxy, hawkBit
  // names its own pages by http://, so such a link is taken to the configured address.
  HttpRequest request_for(const Url& url) const;
  std::optional<int64_t> server_time() const { return link_.server_time(); }

 private:
  Expected<ServerLink::Response> send(const char* method, const Url& url, std::string json);

  ServerLink link_;
  Url root_;
  std::string authorization_;
};

}  // namespace tally::update
