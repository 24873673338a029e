#include "userspace/linux/http.hpp"

#include <curl/curl.h>

#include "shared/product.hpp"
#include "userspace/linux/tls_time.hpp"

namespace tally {
namespace {

constexpr long kMaxRedirects = 10;
constexpr uint64_t kMinBytesPerSecond = 128;
constexpr curl_off_t kMaxRedirectBodyBytes = curl_off_t{1024} * 1024;
constexpr std::chrono::days kMaxRetryAfter{1};
constexpr long kProxyAuthenticationRequired = 407;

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
  Transfer(CURL* handle, const Ranges& asked, RangePicker& picker, Duration stall_timeout, const Sink& sink)
      : handle_(handle), asked_(asked), picker_(picker), stall_timeout_(stall_timeout), sink_(sink) {}

  CURLcode run() {
    curl_easy_setopt(handle_, CURLOPT_WRITEFUNCTION, &Transfer::receive);
    curl_easy_setopt(handle_, CURLOPT_WRITEDATA, this);
    curl_easy_setopt(handle_, CURLOPT_XFERINFOFUNCTION, &Transfer::watch);
    curl_easy_setopt(handle_, CURLOPT_XFERINFODATA, this);
    curl_easy_setopt(handle_, CURLOPT_NOPROGRESS, 0L);
    curl_easy_setopt(handle_, CURLOPT_ERRORBUFFER, detail_.data());
    const CURLcode result = curl_easy_perform(handle_);
    curl_easy_setopt(handle_, CURLOPT_ERRORBUFFER, nullptr);
    curl_easy_setopt(handle_, CURLOPT_NOPROGRESS, 1L);
    if (failure_) std::rethrow_exception(failure_);
    return is_rest_useless_ ? CURLE_OK : result;
  }

  // Returns libcurl's own words for a failure.
  const char* detail() const { return detail_.data(); }
  bool is_redirect() const { return status() / 100 == 3; }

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
  // No exception may pass through libcurl, and the time that the sink takes is not the server's. Returns
  // whether the work succeeded.
  bool call_sink(const std::function<void()>& work) {
    const Duration before = clock_.now();
    try {
      work();
    } catch (...) {
      failure_ = std::current_exception();
    }
    last_call_ = clock_.now();
    period_start_ += last_call_ - before;
    return !failure_;
  }

  static size_t receive(char* bytes, size_t /*one*/, size_t size, void* context) {
    auto& self = *static_cast<Transfer*>(context);
    if (self.status() >= 300) return 0;
    self.period_bytes_ += size;
    const bool has_taken = self.call_sink([&] { self.is_rest_useless_ = !self.take({bytes, size}); });
    return has_taken && !self.is_rest_useless_ ? size : 0;
  }

  // libcurl's own limit on the speed would count headers and the body of a redirect, which bring nothing.
  static int watch(void* context, curl_off_t /*expected*/, curl_off_t received, curl_off_t /*to_send*/,
                   curl_off_t /*sent*/) {
    auto& self = *static_cast<Transfer*>(context);
    if (self.is_redirect() && received > kMaxRedirectBodyBytes) return 1;
    if (self.clock_.now() >= self.last_call_ + std::chrono::seconds(1) &&
        !self.call_sink([&] { self.sink_(""); }))
      return 1;
    if (self.clock_.now() < self.period_start_ + self.stall_timeout_) return 0;
    self.period_start_ = self.clock_.now();
    const auto seconds = std::chrono::ceil<std::chrono::seconds>(self.stall_timeout_).count();
    return std::exchange(self.period_bytes_, 0) < kMinBytesPerSecond * static_cast<uint64_t>(seconds) ? 1 : 0;
  }

  // Returns false if the rest of the answer is of no use.
  bool take(std::string_view bytes) {
    if (!position_) {
      // The server may yet take one range at a time, which beats the whole file.
      if (status() != 206 && asked_.size() > 1) return false;
      if (status() == 206 && lower_case(header("Content-Type")).starts_with("multipart/")) parts_.emplace();
      position_ =
          status() == 206 ? parse_content_range(header("Content-Range")).value_or(asked_[0]).offset : 0;
    }
    if (parts_) return parts_->add(bytes, picker_);
    return picker_.take(std::exchange(*position_, *position_ + bytes.size()), bytes);
  }

  CURL* handle_;
  const Ranges& asked_;
  RangePicker& picker_;
  Duration stall_timeout_;
  const Sink& sink_;
  MonotonicClock clock_;
  Duration period_start_ = clock_.now();
  Duration last_call_ = clock_.now();
  uint64_t period_bytes_ = 0;
  std::array<char, CURL_ERROR_SIZE> detail_{};
  std::optional<uint64_t> position_;
  std::optional<MultipartReader> parts_;
  bool is_rest_useless_ = false;
  std::exception_ptr failure_;
};

Error proxy_error(long status) {
  const std::string message = format_text("the proxy answers {}", status);
  if (status >= 500) return {ErrorCode::Unreachable, message};
  return {ErrorCode::ServerRefused,
          message + (status == kProxyAuthenticationRequired
                         ? "; give it a user and a password, as in http://USER:PASSWORD@HOST:PORT"
                         : "; have it let this server through")};
}

Error error_for(long status) {
  if (status == kProxyAuthenticationRequired) return proxy_error(status);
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

Error transport_error(CURL* handle, CURLcode result, std::string_view detail) {
  long proxy_status = 0;
  curl_easy_getinfo(handle, CURLINFO_HTTP_CONNECTCODE, &proxy_status);
  if (proxy_status >= 300) return proxy_error(proxy_status);
  const std::string message =
      format_text("{}{}{}", curl_easy_strerror(result), detail.empty() ? "" : ": ", trim(detail));
  if (fix_for(result).empty()) return {ErrorCode::Unreachable, message};
  return {ErrorCode::ServerRefused, format_text("{}; {}", message, fix_for(result))};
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

void Http::prepare(const HttpRequest& request, const Ranges& asked) {
  const auto set = [&](CURLoption option, auto value) {
    if (curl_easy_setopt(handle_.get(), option, value) != CURLE_OK)
      throw Error("this libcurl lacks a needed option");
  };
  curl_easy_reset(handle_.get());
  set(CURLOPT_URL, request.url.text().c_str());
  set(CURLOPT_USERAGENT, "tallyupdate/" TALLYBOOT_VERSION);
  set(CURLOPT_FOLLOWLOCATION, 1L);
  set(CURLOPT_MAXREDIRS, kMaxRedirects);
  set(CURLOPT_REDIR_PROTOCOLS_STR, request.url.text().starts_with("https:") ? "https" : "http,https");
  if (request.time_limit)
    set(CURLOPT_TIMEOUT, long{std::chrono::ceil<std::chrono::seconds>(*request.time_limit).count()});
  if (!settings_.proxy.empty()) set(CURLOPT_PROXY, settings_.proxy.c_str());
  set(CURLOPT_BUFFERSIZE, 256L * 1024);
  if (!settings_.ca_file.empty()) {
    set(CURLOPT_CAINFO, settings_.ca_file.c_str());
    set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }
  if (!settings_.cert_file.empty()) set(CURLOPT_SSLCERT, settings_.cert_file.c_str());
  if (!settings_.key_file.empty()) set(CURLOPT_SSLKEY, settings_.key_file.c_str());
  if (settings_.earliest_time) {
    const curl_ssl_ctx_callback relax = [](CURL* /*handle*/, void* context, void* earliest) {
      disregard_clock(context, static_cast<int64_t*>(earliest));
      return CURLE_OK;
    };
    // A libcurl without OpenSSL refuses these, and goes by the clock.
    curl_easy_setopt(handle_.get(), CURLOPT_SSL_CTX_FUNCTION, relax);
    curl_easy_setopt(handle_.get(), CURLOPT_SSL_CTX_DATA, &*settings_.earliest_time);
  }
  if (const std::string ranges = range_header(asked); ranges != "0-") set(CURLOPT_RANGE, ranges.c_str());
  if (request.method == "GET") return;
  set(CURLOPT_CUSTOMREQUEST, request.method.c_str());
  set(CURLOPT_POSTFIELDS, request.json.c_str());
  set(CURLOPT_POSTREDIR, long{CURL_REDIR_POST_ALL});
}

Duration Http::retry_after() const {
  curl_off_t seconds = 0;
  curl_easy_getinfo(handle_.get(), CURLINFO_RETRY_AFTER, &seconds);
  return std::chrono::seconds(
      std::clamp<curl_off_t>(seconds, 0, std::chrono::seconds(kMaxRetryAfter).count()));
}

Expected<HttpReply> Http::send(const HttpRequest& request, const Sink& sink) {
  RangePicker picker(request.ranges, sink);
  for (;;) {
    const Ranges asked = takes_many_ranges_ ? picker.next_batch() : Ranges{picker.next_span()};
    Expected<HttpReply> reply = exchange(request, asked, picker, sink);
    if (reply.is_error(ErrorCode::Unreachable) || picker.is_done()) return reply;
    if (reply && picker.position() >= end_of(asked.back())) continue;
    if (asked.size() == 1) return reply;
    takes_many_ranges_ = false;
  }
}

Expected<HttpReply> Http::exchange(const HttpRequest& request, const Ranges& asked, RangePicker& picker,
                                   const Sink& sink) {
  prepare(request, asked);
  std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> headers(nullptr, curl_slist_free_all);
  for (const std::string& header : request.headers)
    headers.reset(curl_slist_append(headers.release(), header.c_str()));
  if (!request.json.empty())
    headers.reset(curl_slist_append(headers.release(), "Content-Type: application/json"));
  curl_easy_setopt(handle_.get(), CURLOPT_HTTPHEADER, headers.get());

  Transfer transfer(handle_.get(), asked, picker, settings_.stall_timeout, sink);
  const CURLcode result = transfer.run();
  const long status = transfer.status();
  const std::string place = request.url.shown();
  if (const time_t date = curl_getdate(transfer.header("Date").c_str(), nullptr); date > 0)
    server_time_ = date;
  if (status == 304) return HttpReply{true, ""};
  if (status >= 300 && (result == CURLE_OK || result == CURLE_WRITE_ERROR))
    return error_for(status).within(place);
  if (result == CURLE_ABORTED_BY_CALLBACK) {
    const std::string limit = format_text("stall_timeout, which is {:g} s",
                                          std::chrono::duration<double>(settings_.stall_timeout).count());
    return Error(ErrorCode::Unreachable,
                 transfer.is_redirect() ? format_text("{}: a redirect outlasts 1 MiB or {}", place, limit)
                                        : format_text("{}: less than {} bytes a second came within {}", place,
                                                      kMinBytesPerSecond, limit));
  }
  if (result != CURLE_OK) return transport_error(handle_.get(), result, transfer.detail()).within(place);
  if (const std::string tag = transfer.header("ETag"); !tag.empty())
    return HttpReply{false, "If-None-Match: " + tag};
  const std::string time = transfer.header("Last-Modified");
  return HttpReply{false, time.empty() ? "" : "If-Modified-Since: " + time};
}

}  // namespace tally
