// The test's end of a virtual machine's serial port.
#pragma once

#include <chrono>

#include "test/harness/workspace.hpp"

namespace tally::test {

class SerialPort {
 public:
  SerialPort();
  SerialPort(const SerialPort&) = delete;
  SerialPort& operator=(const SerialPort&) = delete;
  ~SerialPort();

  // Everything since the last call, up to and with `text`. Throws if the machine stops or stays silent.
  std::string await(std::string_view text);
  // The next wait ignores what has been received so far.
  void skip() { consumed_ = received_.size(); }
  // Reads only once the machine has stopped.
  void await_end();
  void send(std::string_view text) const;
  // All that has been received.
  const std::string& transcript() const { return received_; }
  // Has a shell on this port run the command. Output and errors are both in `output`.
  Outcome run(const std::string& command);

  // Only a broken test waits this long.
  std::chrono::minutes patience{5};

 private:
  friend class Qemu;
  // QEMU appends .in and .out.
  Path stem() const { return pipes_ / "port"; }
  bool receive(std::chrono::steady_clock::time_point limit);
  bool take();

  // It is drained too, or the machine would block on a port that nobody awaits.
  SerialPort* sibling_ = nullptr;
  Workspace pipes_;
  int to_machine_ = -1;
  int from_machine_ = -1;
  // QEMU inherits it, so the pipe also ends if QEMU fails before it opens the port.
  int machines_end_ = -1;
  std::string received_;
  size_t consumed_ = 0;
};

}  // namespace tally::test
