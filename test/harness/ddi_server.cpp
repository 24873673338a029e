#include "test/harness/ddi_server.hpp"

// Debian's library is built with these, and they change the layout of its classes.
#define CPPHTTPLIB_OPENSSL_SUPPORT
#define CPPHTTPLIB_ZLIB_SUPPORT
#define CPPHTTPLIB_BROTLI_SUPPORT
#include <httplib.h>

#include <nlohmann/json.hpp>

#include "shared/text.hpp"

namespace tally::test {
namespace {

using Json = nlohmann::json;

constexpr std::string_view kDevicePath = "/DEFAULT/controller/v1/device";

Json link_to(const std::string& address) {
  return {{"href", address}};
}

std::string one_of(const Json& word, std::initializer_list<std::string_view> allowed) {
  if (std::count(allowed.begin(), allowed.end(), word.get<std::string>()) == 0)
    throw std::invalid_argument(word.dump() + " is not allowed");
  return word;
}

}  // namespace

DdiServer::DdiServer()
    : server_(std::make_unique<httplib::Server>()), port_(server_->bind_to_any_port("127.0.0.1")) {
  const auto handle = [this](const httplib::Request& request, httplib::Response& response) {
    const std::lock_guard lock(mutex_);
    try {
      answer(request, response);
    } catch (const std::exception& error) {
      response.status = 400;
      response.set_content(error.what(), "text/plain");
    }
    requests_.push_back((response.status == 400 || response.status == 401 ? "REFUSED " : "") + request.path);
    changed_.notify_all();
  };
  server_->Get(".*", handle).Post(".*", handle).Put(".*", handle).set_keep_alive_timeout(1);
  thread_ = std::jthread([this] { server_->listen_after_bind(); });
  // It cannot be stopped before it runs.
  while (!server_->is_running()) std::this_thread::yield();
}

DdiServer::~DdiServer() {
  server_->stop();
}

void DdiServer::answer(const httplib::Request& request, httplib::Response& response) {
  const std::string token = request.get_header_value("Authorization");
  if (is_away_ || (token != concat({"TargetToken ", kTargetToken}) &&
                   token != concat({"GatewayToken ", kGatewayToken}))) {
    response.status = is_away_ ? 503 : 401;
    return;
  }
  if (!request.path.starts_with(kDevicePath)) throw std::invalid_argument("no such device");
  const std::string method = request.method == "HEAD" ? "GET" : request.method;
  if (method != "GET" && !request.get_header_value("Content-Type").starts_with("application/json"))
    throw std::invalid_argument("not JSON");
  const std::string root = concat({"http://", request.get_header_value("Host"), kDevicePath});
  const std::string route = method + " " + request.path.substr(kDevicePath.size());
  const auto reply = [&](const std::string& json) { response.set_content(json, "application/hal+json"); };
  std::smatch parts;
  const auto is = [&](const char* pattern) { return std::regex_match(route, parts, std::regex(pattern)); };
  if (is("GET ")) {
    reply(describe_base(root));
  } else if (is("PUT /configData")) {
    take_attributes(request.body);
  } else if (is("GET /deploymentBase/(\\d+)")) {
    Action& action = actions_.at(std::stoul(parts[1]) - 1);
    action.add_status(true);
    if (action.state == ActionState::Cancelling) response.status = 404;
    reply(describe_deployment(root, std::stoul(parts[1])));
  } else if (is("GET /cancelAction/(\\d+)")) {
    reply(Json{{"id", parts[1]}, {"cancelAction", {{"stopId", parts[1]}}}}.dump());
  } else if (is("POST /(deploymentBase|cancelAction)/(\\d+)/feedback")) {
    response.status = take_feedback(parts[1], std::stoul(parts[2]), request.body);
  } else if (is("GET /softwaremodules/(\\d+)([12])/artifacts/([^/]+)")) {
    if (before_payload_ && parts[3] != "manifest") std::exchange(before_payload_, nullptr)();
    Action& action = actions_.at(std::stoul(parts[1]) - 1);
    if (!request.has_header("Range") && !action.add_status()) response.status = 429;
    response.set_content(
        read((parts[2] == "1" ? action.offer.directory : action.offer.second_module) / parts[3].str()),
        "application/octet-stream");
  } else {
    throw std::invalid_argument("no such resource");
  }
}

bool DdiServer::Action::add_status(bool is_retrieval) {
  constexpr size_t kQuota = 1000;
  if (std::exchange(was_last_retrieved, is_retrieval) && is_retrieval) return true;
  return ++statuses <= kQuota;
}

void DdiServer::take_attributes(const std::string& body) {
  const Json json = Json::parse(body);
  one_of(json.value("mode", "merge"), {"merge", "replace", "remove"});
  const std::map<std::string, std::string> data = json.at("data");
  const auto is_refused = [](char c) { return static_cast<unsigned char>(c) >= '~' || c == '`'; };
  for (const auto& [key, value] : data) {
    if (key.size() > 128 || value.size() > 128 || std::ranges::any_of(key + value, is_refused))
      throw std::invalid_argument("the attribute is not valid");
  }
  for (const auto& [key, value] : data) attributes_[key] = value;
  wants_attributes_ = false;
}

// Only the oldest open action is offered.
std::string DdiServer::describe_base(const std::string& root) const {
  Json links = Json::object();
  const auto open = std::ranges::find_if(
      actions_, [](const Action& action) { return action.state != ActionState::Closed; });
  if (open != actions_.end()) {
    const bool runs = open->state == ActionState::Running;
    const std::string topic = runs ? "deploymentBase" : "cancelAction";
    links[topic] = link_to(concat(
        {root, "/", topic, "/", std::to_string(open - actions_.begin() + 1), runs ? "?c=-2127183556" : ""}));
  }
  if (wants_attributes_) links["configData"] = link_to(root + "/configData");
  return Json{{"config", {{"polling", {{"sleep", interval_}}}}}, {"_links", links}}.dump();
}

std::string DdiServer::describe_deployment(const std::string& root, size_t id) const {
  const Offer& offer = actions_.at(id - 1).offer;
  Json deployment{{"download", offer.download}, {"update", offer.update}};
  if (offer.update == "skip" && offer.has_window) deployment["maintenanceWindow"] = "unavailable";
  for (const auto& [directory, digit] :
       {std::pair(offer.directory, "1"), std::pair(offer.second_module, "2")}) {
    if (directory.empty()) continue;
    const std::string place = offer.mirror.empty()
                                  ? concat({root, "/softwaremodules/", decimal(id), digit, "/artifacts"})
                                  : offer.mirror;
    Json artifacts = Json::array();
    for (const std::string& name : names_in(directory)) {
      Json hashes;
      for (const std::string kind : {"md5", "sha1", "sha256"})
        hashes[kind] = split(must_run({kind + "sum", directory / name}), ' ').front();
      artifacts.push_back({{"filename", name},
                           {"hashes", hashes},
                           {"size", file_size(directory / name)},
                           {"_links", {{"download-http", link_to(concat({place, "/", name}))}}}});
    }
    deployment["chunks"].push_back(
        {{"part", "os"}, {"version", decimal(id)}, {"name", directory.filename()}, {"artifacts", artifacts}});
  }
  return Json{{"id", decimal(id)}, {"deployment", deployment}}.dump();
}

int DdiServer::take_feedback(const std::string& topic, size_t id, const std::string& body) {
  Action& action = actions_.at(id - 1);
  const Json status = Json::parse(body).at("status");
  const std::string execution = one_of(
      status.at("execution"),
      {"closed", "proceeding", "canceled", "scheduled", "rejected", "resumed", "downloaded", "download"});
  const std::string result = one_of(status.at("result").at("finished"), {"success", "failure", "none"});
  if (action.state == ActionState::Closed) return 410;
  if (topic == "cancelAction" && action.state != ActionState::Cancelling)
    throw std::invalid_argument("it was not cancelled");
  if (!action.add_status() && execution != "closed") return 429;
  std::string details;
  for (const std::string& detail : status.value("details", Strings())) append_words(details, detail);
  feedback_.push_back(concat({topic, " ", decimal(id), " ", execution, " ", result, ": ", details}));
  const bool ends_download =
      execution == "downloaded" && action.offer.update == "skip" && !action.offer.has_window;
  if (execution == "closed" || ends_download) action.state = ActionState::Closed;
  if (ends_download || (topic == "deploymentBase" && result == "success")) wants_attributes_ = true;
  if (execution == "rejected" && topic == "cancelAction") action.state = ActionState::Running;
  return 200;
}

void DdiServer::assign(const Offer& offer) {
  const std::lock_guard lock(mutex_);
  cancel_open_actions();
  actions_.push_back({offer});
}

void DdiServer::cancel_open_actions() {
  const std::lock_guard lock(mutex_);
  for (Action& action : actions_) action.state = std::max(action.state, ActionState::Cancelling);
}

void DdiServer::force_update() {
  const std::lock_guard lock(mutex_);
  actions_.back().offer.download = actions_.back().offer.update = "forced";
}

void DdiServer::set_away(bool is_away) {
  const std::lock_guard lock(mutex_);
  is_away_ = is_away;
}

void DdiServer::set_interval(const std::string& text) {
  const std::lock_guard lock(mutex_);
  interval_ = text;
}

size_t DdiServer::statuses_of(size_t id) {
  const std::lock_guard lock(mutex_);
  return actions_.at(id - 1).statuses;
}

void DdiServer::before_payload(std::function<void()> event) {
  const std::lock_guard lock(mutex_);
  before_payload_ = std::move(event);
}

Strings DdiServer::feedback(std::string_view awaited) {
  std::unique_lock lock(mutex_);
  const auto holds_it = [&](const std::string& line) { return contains(line, awaited); };
  const auto has_come = [&] { return awaited.empty() || std::ranges::any_of(feedback_, holds_it); };
  if (!changed_.wait_for(lock, std::chrono::minutes(2), has_come))
    throw std::runtime_error(
        concat({"'", awaited, "' never came after '", feedback_.empty() ? "" : feedback_.back(), "'"}));
  return feedback_;
}

std::map<std::string, std::string> DdiServer::attributes() {
  const std::lock_guard lock(mutex_);
  return attributes_;
}

Strings DdiServer::requests() {
  const std::lock_guard lock(mutex_);
  return requests_;
}

}  // namespace tally::test
