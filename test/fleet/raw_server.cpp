#include "test/fleet/raw_server.hpp"

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "shared/text.hpp"

namespace tally::test {

std::string RawServer::Exchange::path() const {
  return std::string(split(request, ' ').at(1));
}

std::string RawServer::Exchange::header(const std::string& name) const {
  const size_t found = request.find("\r\n" + name + ": ");
  if (found == std::string::npos) return "";
  const size_t start = found + name.size() + 4;
  return request.substr(start, request.find('\r', start) - start);
}

bool RawServer::Exchange::send(std::string_view bytes) const {
  return ::send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes);
}

bool RawServer::Exchange::begin(int status, size_t length, const std::string& headers) const {
  return send(concat({"HTTP/1.1 ", std::to_string(status), " X\r\nConnection: close\r\nContent-Length: ",
                      decimal(length), "\r\n", headers, "\r\n"}));
}

void RawServer::Exchange::answer(int status, const std::string& text, const std::string& headers) const {
  if (begin(status, text.size(), headers)) send(text);
}

void RawServer::Exchange::serve(const Path& directory, const std::string& headers) const {
  const Path file = directory / Path(path()).filename();
  if (!exists(file)) return answer(404);
  const std::string bytes = read(file);
  if (header("Range").empty()) return answer(200, bytes, headers);
  const size_t start = std::stoul(header("Range").substr(6));
  answer(206, bytes.substr(start),
         concat({headers, "Content-Range: bytes ", decimal(start), "-", decimal(bytes.size() - 1), "/",
                 decimal(bytes.size()), "\r\n"}));
}

bool RawServer::Exchange::await_hangup(int milliseconds) const {
  pollfd wanted{socket, POLLRDHUP, 0};
  return ::poll(&wanted, 1, milliseconds) != 0;
}

RawServer::RawServer(Handler handler)
    : handler_(std::move(handler)), socket_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof address;
  auto* any = reinterpret_cast<sockaddr*>(&address);
  if (::bind(socket_, any, size) != 0 || ::listen(socket_, SOMAXCONN) != 0 ||
      ::getsockname(socket_, any, &size) != 0)
    throw std::runtime_error("cannot listen on loopback");
  port_ = decimal(ntohs(address.sin_port));
  acceptor_ = std::thread([this] {
    std::list<std::jthread> connections;
    for (int connection = 0; (connection = ::accept4(socket_, nullptr, nullptr, SOCK_CLOEXEC)) >= 0;)
      connections.emplace_back([this, connection] { take(connection); });
  });
}

RawServer::~RawServer() {
  ::shutdown(socket_, SHUT_RDWR);
  acceptor_.join();
  ::close(socket_);
}

void RawServer::take(int connection) const {
  Exchange exchange{connection, ""};
  const auto is_whole = [&] {
    return contains(exchange.request, "\r\n\r\n") &&
           exchange.body().size() >= parse_decimal(exchange.header("Content-Length")).value_or(0);
  };
  for (char byte = 0; !is_whole() && ::read(connection, &byte, 1) == 1;) exchange.request += byte;
  if (is_whole()) handler_(exchange);
  ::close(connection);
}

}  // namespace tally::test
