#pragma once

#include <optional>

#include "test/harness/workspace.hpp"

namespace tally::test {

// Debian's nginx, on loopback.
class Nginx {
 public:
  Nginx();
  Nginx(const Nginx&) = delete;
  ~Nginx();

  // Starts it afresh, with these lines in its server block. The port stays.
  void serve(const std::string& lines = "", const std::string& listen_flags = "");
  // Adds a bundle's files to the root, and takes over its manifest. One file becomes "release.tally".
  void publish(const Path& bundle);
  std::string url(const std::string& scheme = "http") const { return scheme + "://127.0.0.1:" + port_; }
  // Since the last call, each as "PATH STATUS RANGE AUTHORIZATION". A payload's name is cut down to "zst".
  Strings requests();
  // The bytes of all bodies that it had sent before the last call of `requests`, since the call before.
  uint64_t bytes_sent = 0;

  Workspace directory;
  Path root = directory / "www";

 private:
  int socket_;
  std::string port_;
  size_t requests_seen_ = 0;
  std::optional<Child> process_;
};

}  // namespace tally::test
