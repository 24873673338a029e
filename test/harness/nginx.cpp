#include "test/harness/nginx.hpp"

#include <arpa/inet.h>
#include <unistd.h>

#include <regex>
#include <utility>

#include "shared/text.hpp"

namespace tally::test {

// The socket never listens. It only keeps others from taking the port, which nginx can still share.
Nginx::Nginx() : socket_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const int yes = 1;
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof address;
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  if (::setsockopt(socket_, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) != 0 ||
      ::bind(socket_, generic, size) != 0 || ::getsockname(socket_, generic, &size) != 0)
    throw std::runtime_error("cannot find a port on loopback");
  port_ = decimal(ntohs(address.sin_port));
  serve();
}

Nginx::~Nginx() {
  ::close(socket_);
}

void Nginx::serve(const std::string& lines, const std::string& listen_flags) {
  std::string text = "daemon off; master_process off; pid pid; error_log stderr notice; events {}\nhttp {\n";
  for (const char* kind : {"client_body", "proxy", "fastcgi", "uwsgi", "scgi"})
    text += concat({kind, "_temp_path temp;\n"});
  text += concat({"log_format short '$body_bytes_sent $uri $status $http_range $http_authorization';\n",
                  "access_log access.log short;\n", "server { listen 127.0.0.1:", port_, " ", listen_flags,
                  "; root www; ", lines, " }\n}\n"});
  process_.reset();
  write(directory / "nginx.conf", text);
  write(directory / "errors", "");
  process_.emplace(
      Strings{project_path("build/peers/usr/sbin/nginx"), "-p", directory.path(), "-c", "nginx.conf"},
      directory / "output", directory / "errors");
  // It logs its limits once it listens.
  if (run({"timeout", "20", "bash", "-c", "grep -qm1 getrlimit <(tail -f -n +1 --pid=$$ $0)",
           directory / "errors"})
          .status != 0)
    throw std::runtime_error("nginx did not start:\n" + read(directory / "errors"));
}

void Nginx::publish(const Path& bundle) {
  const Path head = root / (is_directory(bundle) ? "manifest" : "release.tally");
  const auto old_time = exists(head) ? last_write_time(head) : last_write_time(bundle);
  std::filesystem::create_directory(root);
  std::filesystem::copy(
      bundle, is_directory(bundle) ? root : head,
      std::filesystem::copy_options::recursive | std::filesystem::copy_options::overwrite_existing);
  // nginx tells files of one size apart by their time, in whole seconds.
  last_write_time(head, old_time + std::chrono::seconds(1));
}

Strings Nginx::requests() {
  // It logs a request before it turns to the next one.
  must_run({"timeout", "60", "bash", "-c",
            "exec 9<>/dev/tcp/127.0.0.1/" + port_ + "; printf 'GET /barrier\\r\\n' >&9; cat <&9"});
  Strings lines;
  const Strings log = lines_of(read(directory / "access.log"));
  bytes_sent = 0;
  for (size_t i = std::exchange(requests_seen_, log.size()); i < log.size(); ++i) {
    const std::string line = log[i].substr(log[i].find(' ') + 1);
    if (line.starts_with("/barrier")) continue;
    bytes_sent += std::stoull(log[i]);
    lines.push_back(std::regex_replace(line, std::regex("[0-9a-f]{64}\\."), ""));
  }
  return lines;
}

}  // namespace tally::test
