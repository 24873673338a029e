#include "test/harness/serial_port.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <utility>

#include "shared/text.hpp"

namespace tally::test {
namespace {

using Clock = std::chrono::steady_clock;

// The firmware drops what a full port does not take at once, so the port holds all that a busy test has yet
// to read. A socket would not do: QEMU sends each byte alone, and about 300 of those fill one.
constexpr int kUnreadBytes = 1 << 20;

std::string tail_of(const std::string& text) {
  constexpr size_t kShownBytes = 6000;
  std::string tail = text.substr(text.size() - std::min(text.size(), kShownBytes));
  // The kernel sends a NUL as it probes a port, which would cut an exception's message short.
  std::erase(tail, '\0');
  return tail;
}

}  // namespace

SerialPort::SerialPort() {
  const std::string in = stem().string() + ".in";
  const std::string out = stem().string() + ".out";
  if (::mkfifo(in.c_str(), 0600) == 0 && ::mkfifo(out.c_str(), 0600) == 0) {
    to_machine_ = ::open(in.c_str(), O_RDWR | O_NONBLOCK | O_CLOEXEC);
    from_machine_ = ::open(out.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    machines_end_ = ::open(out.c_str(), O_WRONLY | O_NONBLOCK | O_CLOEXEC);
  }
  if (to_machine_ < 0 || machines_end_ < 0 || ::fcntl(from_machine_, F_SETPIPE_SZ, kUnreadBytes) < 0)
    throw std::runtime_error("cannot make the pipes " + in + " and " + out);
}

SerialPort::~SerialPort() {
  ::close(to_machine_);
  ::close(from_machine_);
}

bool SerialPort::receive(Clock::time_point limit) {
  std::array<pollfd, 2> wanted{{{from_machine_, POLLIN, 0}, {sibling_->from_machine_, POLLIN, 0}}};
  const auto left = std::chrono::duration_cast<std::chrono::milliseconds>(limit - Clock::now()).count();
  if (left <= 0 || ::poll(wanted.data(), wanted.size(), static_cast<int>(left)) <= 0) {
    throw std::runtime_error("the machine is stuck after:\n" + tail_of(received_) + "\nOn its other port:\n" +
                             tail_of(sibling_->received_));
  }
  if (wanted[1].revents != 0) sibling_->take();
  return wanted[0].revents == 0 || take();
}

bool SerialPort::take() {
  std::array<char, 4096> piece{};
  const ssize_t size = ::read(from_machine_, piece.data(), piece.size());
  if (size > 0) received_.append(piece.data(), static_cast<size_t>(size));
  return size > 0;
}

std::string SerialPort::await(std::string_view text) {
  const auto limit = Clock::now() + patience;
  while (received_.find(text, consumed_) == std::string::npos) {
    if (!receive(limit))
      throw std::runtime_error(concat({"the machine stopped before '", text, "':\n", tail_of(received_)}));
  }
  const size_t start = std::exchange(consumed_, received_.find(text, consumed_) + text.size());
  return received_.substr(start, consumed_ - start);
}

void SerialPort::await_end() {
  pollfd hang_up{from_machine_, 0, 0};
  const bool has_stopped = ::poll(&hang_up, 1, static_cast<int>(patience / std::chrono::milliseconds(1))) > 0;
  while (take()) {
  }
  if (!has_stopped) throw std::runtime_error("the machine has not stopped after:\n" + tail_of(received_));
}

void SerialPort::send(std::string_view text) const {
  if (::write(to_machine_, text.data(), text.size()) != static_cast<ssize_t>(text.size()))
    throw std::runtime_error("the machine takes no more input");
}

Outcome SerialPort::run(const std::string& command) {
  send("echo @begin; (" + command + ") </dev/null 2>&1; echo \"@end $?\"\n");
  await("@begin\n");
  std::string output = await("@end ");
  output.resize(output.rfind("@end "));
  return {std::stoi(await("\n")), output, ""};
}

}  // namespace tally::test
