#pragma once

#include "userspace/update/device.hpp"
#include "userspace/update/fleet/ddi.hpp"
#include "userspace/update/fleet/link.hpp"

namespace tally::update {

// This device's requests to a hawkBit server. The token goes to the configured origin, and to no other.
class DdiClient {
 public:
  enum class Topic { Deployment, Cancellation };

  explicit DdiClient(Device& device);

  ddi::Base base() { return ddi::Base::parse(get(root_)); }
  std::string get(const Url& url) { return link_.ask(request_for(url), ddi::kMaxAnswerBytes).body; }
  HttpRequest request_for(const Url& url) const;

  void send_attributes(const std::map<std::string, std::string>& attributes);
  // An action that is over, or gone, needs none.
  void send_feedback(Topic topic, const std::string& id, const ddi::Feedback& feedback);

 private:
  void send(const char* method, const Url& url, std::string json);

  Link link_;
  Url root_;
  std::string authorization_;
};

}  // namespace tally::update
