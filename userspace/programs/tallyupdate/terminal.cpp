#include "userspace/programs/tallyupdate/terminal.hpp"

#include <sys/ioctl.h>
#include <unistd.h>

#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/linux/journal.hpp"

namespace tally::update {
namespace {

using namespace std::chrono_literals;

constexpr size_t kBarColumns = 20;

size_t terminal_columns() {
  winsize size{};
  return ::ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

Terminal::Terminal() : draws_(::isatty(STDERR_FILENO) == 1 && environment("TERM") != "dumb") {}

void Terminal::end_bar() {
  if (std::exchange(has_bar_, false)) std::fputs("\n", stderr);
}

void Terminal::say(const std::string& line) {
  end_bar();
  log(Priority::Info, line);
}

void Terminal::warn(const std::string& line) {
  end_bar();
  log(Priority::Warning, line);
}

void Terminal::show(const std::string& work, uint64_t done, uint64_t total) {
  const Duration now = clock_.now();
  if (work != work_ || done < first_done_) {
    work_ = work;
    first_done_ = done;
    started_ = shown_ = now;
  }
  const bool has_ended = done >= total;
  if (!has_ended && now < shown_ + (draws_ ? 100ms : 10s)) return;
  shown_ = now;

  const double share = has_ended ? 1 : static_cast<double>(done) / static_cast<double>(total);
  const double seconds = std::chrono::duration<double>(now - started_).count();
  std::string figures =
      format_text("{:3}% of {}", static_cast<int>(share * 100), in_units(static_cast<double>(total)));
  if (seconds > 0 && done > first_done_) {
    const double rate = static_cast<double>(done - first_done_) / seconds;
    figures += ", " + in_units(rate) + "/s";
    const auto left = has_ended ? 0 : static_cast<uint64_t>(static_cast<double>(total - done) / rate);
    if (!has_ended) figures += format_text(", {}:{:02} left", left / 60, left % 60);
  }
  if (has_ended) work_.clear();
  if (!draws_) return say(format_text("{}: {}", work, trim(figures)));

  const std::string bar(static_cast<size_t>(share * kBarColumns), '#');
  const std::string line = format_text("[{:<{}}] {}  {}", bar, kBarColumns, figures, printable(work));
  std::fputs(("\r" + line.substr(0, terminal_columns() - 1) + "\033[K").c_str(), stderr);
  has_bar_ = true;
  if (has_ended) end_bar();
}

}  // namespace tally::update
