#include "userspace/trial/events.hpp"

#include <sys/utsname.h>
#include <unistd.h>

#include "shared/glob.hpp"
#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/linux/process.hpp"

namespace tally {
namespace {

constexpr Duration kDeliveryLimit = std::chrono::minutes(1);

std::string host_name() {
  utsname names{};
  return ::uname(&names) == 0 ? printable(names.nodename) : "";
}

bool is_program(const Path& path) {
  std::error_code error;
  return is_regular_file(path, error) && ::access(path.c_str(), X_OK) == 0;
}

// An editor or a package manager has left it beside the real one.
bool is_backup(const Path& path) {
  return std::ranges::any_of(
      std::array{".*", "*~", "*.dpkg-*", "*.ucf-*", "*.rpmnew", "*.rpmsave", "*.bak", "*.disabled"},
      [&](const char* glob) { return glob_matches(glob, path.filename().native()); });
}

void feed_program(const Strings& command, std::string input) {
  const CommandResult result = run_command(command, kDeliveryLimit, {.input = std::move(input)});
  if (result.failure) log(Priority::Warning, format_text("{} {}", command.front(), result.cause()));
}

// No cause goes into a header.
std::string mail_of(const Event& event) {
  constexpr Words<EventKind, 4> kSubjects{{"an update was undone", "an update has failed",
                                           "the machine is degraded", "an upgrade has no snapshot"}};
  std::string mail = format_text(
      "To: root\nSubject: tallyboot on {}: {}\nAuto-Submitted: auto-generated\nMIME-Version: 1.0\n"
      "Content-Type: text/plain; charset=UTF-8\nContent-Transfer-Encoding: 8bit\n\n",
      host_name(), kSubjects[event.kind]);
  for (const std::string& message : event.messages) mail += printable(message) + "\n\n";
  return mail + "Run 'tallyctl status' for more.\n";
}

}  // namespace

void deliver(const Event& event, const Timestamp& timestamp, const Path& config_directory,
             const Path& sendmail) try {
  // The unit that calls this may end at once, and a delivery in the background with it.
  if (is_program(sendmail)) feed_program({sendmail, "-oi", "-odi", "root"}, mail_of(event));
  const Json json{{"formatVersion", 1},     {"event", kEventKinds[event.kind]}, {"host", host_name()},
                  {"time", timestamp.time}, {"bootId", timestamp.boot_id},      {"messages", event.messages}};
  for (const Path& program : list_directory(config_directory / "notify.d")) {
    if (is_program(program) && !is_backup(program)) feed_program({program}, dump_json(json) + "\n");
  }
} catch (const std::exception& error) {
  log(Priority::Warning, error.what());
}

}  // namespace tally
