#include "userspace/platform/http.hpp"

#include <curl/curl.h>

#include "shared/product.hpp"

namespace tally {
namespace {

constexpr long kMaxRedirects = 10;

class UrlParts {
 public:
  explicit UrlParts(const std::string& text) {
    const bool is_url = curl_url_set(url_.get(), CURLUPART_URL, text.c_str(), 0) == CURLUE_OK;
    if (!is_url || (get(CURLUPART_SCHEME) != "http" && get(CURLUPART_SCHEME) != "https"))
      throw Error("an address must look like https://host/path");
  }

  std::string get(CURLUPart part, unsigned flags = 0) const {
    char* text = nullptr;
    curl_url_get(url_.get(), part, &text, flags);
    const std::unique_ptr<char, decltype(&curl_free)> owner(text, curl_free);
    return text == nullptr ? "" : text;
  }
  void set(CURLUPart part, const char* text) { curl_url_set(url_.get(), part, text, 0); }
  std::string origin() const {
    return format_text("{} {} {}", get(CURLUPART_SCHEME), lower_case(get(CURLUPART_HOST)),
                       get(CURLUPART_PORT, CURLU_DEFAULT_PORT));
  }

 private:
  std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> url_{curl_url(), curl_url_cleanup};
};

class Transfer {
 public:
  Transfer(CURL* handle, uint64_t offset, const Sink& sink) : handle_(handle), offset_(offset), sink_(sink) {}

  CURLcode run() {
    curl_easy_setopt(handle_, CURLOPT_WRITEFUNCTION, &Transfer::receive);
    curl_easy_setopt(handle_, CURLOPT_WRITEDATA, this);
    const CURLcode result = curl_easy_perform(handle_);
    if (failure_) std::rethrow_exception(failure_);
    return result;
  }

  long status() const {
    long code = 0;
    curl_easy_getinfo(handle_, CURLINFO_RESPONSE_CODE, &code);
    return code;
  }

  std::string header(const char* name) const {
    curl_header* found = nullptr;
    return curl_easy_header(handle_, name, 0, CURLH_HEADER, -1, &found) == CURLHE_OK ? found->value : "";
  }

 private:
  // No exception may pass through libcurl.
  static size_t receive(char* bytes, size_t /*one*/, size_t size, void* context) {
    auto& self = *static_cast<Transfer*>(context);
    try {
      if (self.status() >= 300) return 0;
      self.take({bytes, size});
      return size;
    } catch (...) {
      self.failure_ = std::current_exception();
      return 0;
    }
  }

  void take(std::string_view bytes) {
    if (!position_) position_ = status() == 206 ? offset_ : 0;
    const uint64_t unwanted = offset_ - std::min(offset_, *position_);
    *position_ += bytes.size();
    if (bytes.size() > unwanted) sink_(bytes.substr(unwanted));
  }

  CURL* handle_;
  uint64_t offset_;
  const Sink& sink_;
  std::optional<uint64_t> position_;
  std::exception_ptr failure_;
};

Error error_for(long status) {
  const std::string message = format_text("the server answers {}", status);
  if (status >= 500 || status == 408 || status == 429) return {ErrorCode::Unreachable, message};
  if (status == 401 || status == 403)
    return {ErrorCode::ServerRefused, message + "; check this device's token or certificate"};
  return {status == 404 || status == 410 ? ErrorCode::NotFound : ErrorCode::ServerRefused,
          message + "; check the address, and what is published there"};
}

// Returns the fix for a lasting fault, or an empty text for one that may pass.
std::string_view fix_for(CURLcode result) {
  switch (result) {
    case CURLE_PEER_FAILED_VERIFICATION: return "check the clock and ca_file";
    case CURLE_SSL_CACERT_BADFILE: return "check ca_file";
    case CURLE_SSL_CERTPROBLEM: return "check cert_file and key_file";
    case CURLE_TOO_MANY_REDIRECTS:
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_URL_MALFORMAT: return "check where the server redirects to";
    default: return "";
  }
}

}  // namespace

Url::Url(std::string text) : text_(std::move(text)) {
  text_ = UrlParts(text_).get(CURLUPART_URL);
}

std::string Url::shown() const {
  UrlParts parts(text_);
  for (const CURLUPart part : {CURLUPART_USER, CURLUPART_PASSWORD, CURLUPART_QUERY}) parts.set(part, nullptr);
  return parts.get(CURLUPART_URL);
}

Url Url::operator/(const std::string& name) const {
  UrlParts parts(text_);
  const std::string path = parts.get(CURLUPART_PATH);
  const std::unique_ptr<char, decltype(&curl_free)> step(curl_easy_escape(nullptr, name.c_str(), 0),
                                                         curl_free);
  parts.set(CURLUPART_PATH, format_text("{}{}{}", path, path.ends_with('/') ? "" : "/", step.get()).c_str());
  return Url(parts.get(CURLUPART_URL));
}

bool Url::has_origin_of(const Url& other) const {
  return UrlParts(text_).origin() == UrlParts(other.text_).origin();
}

Http::Http(HttpSettings settings)
    : settings_(std::move(settings)), handle_(curl_easy_init(), curl_easy_cleanup) {
  if (!handle_) throw Error("libcurl does not start");
}

void Http::prepare(const HttpRequest& request) {
  const auto set = [&](CURLoption option, auto value) {
    if (curl_easy_setopt(handle_.get(), option, value) != CURLE_OK)
      throw Error("this libcurl lacks a needed option");
  };
  const long stall_seconds = std::chrono::ceil<std::chrono::seconds>(settings_.stall_timeout).count();
  curl_easy_reset(handle_.get());
  set(CURLOPT_URL, request.url.text().c_str());
  set(CURLOPT_USERAGENT, "tallyupdate/" TALLYBOOT_VERSION);
  set(CURLOPT_FOLLOWLOCATION, 1L);
  set(CURLOPT_MAXREDIRS, kMaxRedirects);
  set(CURLOPT_REDIR_PROTOCOLS_STR, request.url.text().starts_with("https:") ? "https" : "http,https");
  set(CURLOPT_CONNECTTIMEOUT, stall_seconds);
  set(CURLOPT_LOW_SPEED_LIMIT, 1L);
  set(CURLOPT_LOW_SPEED_TIME, stall_seconds);
  set(CURLOPT_BUFFERSIZE, 256L * 1024);
  if (!settings_.ca_file.empty()) {
    set(CURLOPT_CAINFO, settings_.ca_file.c_str());
    set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }
  if (!settings_.cert_file.empty()) set(CURLOPT_SSLCERT, settings_.cert_file.c_str());
  if (!settings_.key_file.empty()) set(CURLOPT_SSLKEY, settings_.key_file.c_str());
  if (request.offset > 0) set(CURLOPT_RANGE, (decimal(request.offset) + "-").c_str());
  if (request.method == "GET") return;
  set(CURLOPT_CUSTOMREQUEST, request.method.c_str());
  set(CURLOPT_POSTFIELDS, request.json.c_str());
  set(CURLOPT_POSTREDIR, long{CURL_REDIR_POST_ALL});
}

Expected<HttpReply> Http::send(const HttpRequest& request, const Sink& sink) {
  prepare(request);
  std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> headers(nullptr, curl_slist_free_all);
  for (const std::string& header : request.headers)
    headers.reset(curl_slist_append(headers.release(), header.c_str()));
  if (!request.json.empty())
    headers.reset(curl_slist_append(headers.release(), "Content-Type: application/json"));
  curl_easy_setopt(handle_.get(), CURLOPT_HTTPHEADER, headers.get());

  Transfer transfer(handle_.get(), request.offset, sink);
  const CURLcode result = transfer.run();
  const long status = transfer.status();
  const std::string place = request.url.shown();
  if (status == 304) return HttpReply{true, ""};
  if (status >= 300 && (result == CURLE_OK || result == CURLE_WRITE_ERROR))
    return error_for(status).within(place);
  if (!fix_for(result).empty())
    return Error(ErrorCode::ServerRefused,
                 format_text("{}: {}; {}", place, curl_easy_strerror(result), fix_for(result)));
  if (result != CURLE_OK)
    return Error(ErrorCode::Unreachable, format_text("{}: {}", place, curl_easy_strerror(result)));
  if (const std::string tag = transfer.header("ETag"); !tag.empty())
    return HttpReply{false, "If-None-Match: " + tag};
  const std::string time = transfer.header("Last-Modified");
  return HttpReply{false, time.empty() ? "" : "If-Modified-Since: " + time};
}

}  // namespace tally
