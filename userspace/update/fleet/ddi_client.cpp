#include "userspace/update/fleet/ddi_client.hpp"

#include "shared/settings.hpp"
#include "shared/unicode.hpp"
#include "userspace/boot/kernel_settings.hpp"

namespace tally::update {
namespace {

std::string controller_id(const Device& device) {
  const std::string& configured = device.settings.server.id;
  std::string id = configured.empty() ? KernelSettings(device.system_root).machine_id() : configured;
  if (id.empty())
    throw Error(device.settings.path.string() + ": this machine has no machine id; give [server] an 'id'");
  return id;
}

std::string read_authorization(Device& device) {
  const ServerSettings& server = device.settings.server;
  const bool is_gateway = !server.gateway_token_file.empty();
  const Path& file = is_gateway ? server.gateway_token_file : server.target_token_file;
  if (file.empty()) return "";
  const std::string text =
      decode_file(device.files.read_text(device.in_system(file), kMaxSettingsBytes).value_or(""));
  const std::string line = replace_all(replace_all(text, '\r', ' '), '\n', ' ');
  const std::string_view token = trim(line);
  if (token.empty() || !std::all_of(token.begin(), token.end(), [](char c) { return c > ' ' && c <= '~'; }))
    throw Error(file.string() + " must hold the token, and nothing else");
  return concat({"Authorization: ", is_gateway ? "GatewayToken " : "TargetToken ", token});
}

}  // namespace

DdiClient::DdiClient(Device& device)
    : link_(device.settings.server, device.clock, device.progress),
      root_(Url(device.settings.server.url) / "controller" / "v1" / controller_id(device)),
      authorization_(read_authorization(device)) {}

HttpRequest DdiClient::request_for(const Url& url) const {
  HttpRequest request{url};
  if (!authorization_.empty() && url.has_origin_of(root_)) request.headers.push_back(authorization_);
  return request;
}

void DdiClient::send(const char* method, const Url& url, std::string json) {
  HttpRequest request = request_for(url);
  request.method = method;
  request.json = std::move(json);
  link_.ask(request, ddi::kMaxAnswerBytes);
}

void DdiClient::send_attributes(const std::map<std::string, std::string>& attributes) {
  send("PUT", root_ / "configData", ddi::serialize_attributes(attributes));
}

void DdiClient::send_feedback(Topic topic, const std::string& id, const ddi::Feedback& feedback) {
  try {
    send("POST", root_ / (topic == Topic::Deployment ? "deploymentBase" : "cancelAction") / id / "feedback",
         feedback.serialize(id));
  } catch (const HttpRefusal& refusal) {
    if (refusal.status != 404 && refusal.status != 410) throw;
  }
}

}  // namespace tally::update
