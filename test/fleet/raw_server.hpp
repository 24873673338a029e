#pragma once

#include <functional>
#include <list>
#include <thread>

#include "test/harness/workspace.hpp"

namespace tally::test {

// A server on loopback that sends whatever bytes its handler likes, so that it can break the rules of HTTP.
class RawServer {
 public:
  // One request. The connection is closed when the handler returns.
  struct Exchange {
    int socket;
    std::string request;

    std::string path() const;
    // Empty if there is no such header.
    std::string header(const std::string& name) const;
    std::string body() const { return request.substr(request.find("\r\n\r\n") + 4); }

    // Returns false once the client has gone.
    bool send(std::string_view bytes) const;
    // Each of the `headers` ends in CRLF.
    bool begin(int status, size_t length, const std::string& headers = "") const;
    void answer(int status, const std::string& text = "", const std::string& headers = "") const;
    // Serves the requested file of the directory, with ranges, as a sound server would.
    void serve(const Path& directory, const std::string& headers = "") const;
    // Returns true when the client has gone, and false after that many milliseconds.
    bool await_hangup(int milliseconds = -1) const;
  };
  using Handler = std::function<void(const Exchange&)>;

  // Each connection has a thread of its own.
  explicit RawServer(Handler handler);
  RawServer(const RawServer&) = delete;
  ~RawServer();

  std::string url() const { return "http://127.0.0.1:" + port_; }

 private:
  void take(int connection) const;

  Handler handler_;
  int socket_;
  std::string port_;
  std::thread acceptor_;
};

}  // namespace tally::test
