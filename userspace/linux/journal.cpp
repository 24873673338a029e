#include "userspace/linux/journal.hpp"

#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include <cstdlib>

#include "shared/unicode.hpp"
#include "userspace/base/format.hpp"

namespace tally {
namespace {

bool errors_go_to_journal() {
  const char* stream = std::getenv("JOURNAL_STREAM");
  struct stat facts {};
  return stream != nullptr && ::fstat(STDERR_FILENO, &facts) == 0 &&
         format_text("{}:{}", facts.st_dev, facts.st_ino) == stream;
}

}  // namespace

void log(Priority priority, std::string_view message, std::vector<std::string> fields) {
  fields.push_back(format_text("MESSAGE={}", message));
  fields.push_back(format_text("PRIORITY={}", static_cast<int>(priority)));
  fields.emplace_back("SYSLOG_IDENTIFIER=tallyboot");
  std::vector<iovec> parts;
  parts.reserve(fields.size());
  for (std::string& field : fields) parts.push_back({field.data(), field.size()});
  if (errors_go_to_journal() && sd_journal_sendv(parts.data(), static_cast<int>(parts.size())) >= 0) return;
  std::fputs((printable(message) + "\n").c_str(), stderr);
}

}  // namespace tally
