#include "userspace/update/fleet/ddi_client.hpp"

#include "shared/settings.hpp"

namespace tally::update {
namespace {

std::string read_authorization(const ServerSettings& server, const RunningSystem& system, FileSystem& files) {
  const bool is_gateway = !server.gateway_token_file.empty();
  const Path& file = is_gateway ? server.gateway_token_file : server.target_token_file;
  if (file.empty()) return "";
  const std::string bytes = files.read_text(system.path(file), kMaxSettingsBytes).value_or("");
  const auto is_of_token = [](char c) { return c > ' ' && c <= '~'; };
  // An editor may have put a mark before it, and a line end after it.
  const auto start = std::ranges::find_if(bytes, is_of_token);
  const auto end = std::find_if_not(start, bytes.end(), is_of_token);
  const std::string_view token(start, end);
  if (token.empty() || std::any_of(end, bytes.end(), is_of_token))
    throw Error(ErrorCode::BadConfiguration,
                file.string() + " must hold the token, and nothing else; save it as ASCII");
  return format_text("Authorization: {}{}", is_gateway ? "GatewayToken " : "TargetToken ", token);
}

}  // namespace

DdiClient::DdiClient(const ServerSettings& server, const std::string& id, const RunningSystem& system,
                     FileSystem& files, ServerLink link)
    : link_(std::move(link)),
      root_(Url(server.url) / "controller" / "v1" / id),
      authorization_(read_authorization(server, system, files)) {}

Expected<ddi::Base> DdiClient::base() {
  const auto response = throw_unless_transient(link_.send(request_for(root_), ddi::kMaxAnswerBytes));
  if (!response) return response.error();
  return ddi::Base::parse(response->body);
}

HttpRequest DdiClient::request_for(const Url& url) const {
  constexpr std::string_view kApiPath = "/controller/v1/";
  HttpRequest request{url};
  const std::string& link = url.text();
  const size_t api = link.find(kApiPath);
  const size_t page = api == std::string::npos ? api : link.find('/', api + kApiPath.size());
  if (root_.text().starts_with("https:") && link.starts_with("http:") && page != std::string::npos)
    request.url = Url(root_.text().substr(0, root_.text().find('?')) + link.substr(page));
  if (!authorization_.empty() && request.url.has_origin_of(root_)) request.headers.push_back(authorization_);
  return request;
}

Expected<ServerLink::Response> DdiClient::send(const char* method, const Url& url, std::string json) {
  HttpRequest request = request_for(url);
  request.method = method;
  request.json = std::move(json);
  return link_.send(request, ddi::kMaxAnswerBytes);
}

void DdiClient::send_feedback(Topic topic, const std::string& id, const ddi::Feedback& feedback) {
  const auto sent =
      send("POST", root_ / (topic == Topic::Deployment ? "deploymentBase" : "cancelAction") / id / "feedback",
           feedback.serialize(id));
  if (!sent && !sent.is_error(ErrorCode::NotFound)) throw Error(sent.error());
}

}  // namespace tally::update
