#include "userspace/linux/process.hpp"

#include <gmock/gmock.h>

#include <csignal>

#include "test/harness/workspace.hpp"

namespace tally::test {
namespace {

using namespace std::chrono_literals;

TEST(Commands, TheTimeLimitEndsAllThatACommandStartedEvenInAnotherSession) {
  const CommandResult result =
      run_command({"sh", "-c", "sleep 600 & echo $!; setsid sh -c 'sleep 600 & echo $!'; wait"}, 1s,
                  {.wants_answer = true});
  EXPECT_EQ(result.failure, "timed out after 1 s");
  ASSERT_EQ(lines_of(result.answer).size(), 2);
  for (const std::string& pid : lines_of(result.answer))
    EXPECT_FALSE(std::filesystem::exists("/proc/" + pid));
}

TEST(Commands, ADaemonOutlivesACommandThatEndsByItself) {
  const CommandResult result = run_command({"sh", "-c", "sleep 600 & echo $!"}, 60s);
  EXPECT_EQ(result.failure, std::nullopt);
  EXPECT_EQ(::kill(std::stoi(result.last_line), SIGTERM), 0);
}

TEST(Commands, OutputIsLoggedByTheLineUpToALimit) {
  Strings lines;
  const CommandOptions options{.wants_answer = true,
                               .log = [&](const std::string& line) { lines.push_back(line); }};
  run_command({"sh", "-c", "printf 'one\\ntw'; printf o; echo three >&2"}, 60s, options);
  EXPECT_THAT(lines, testing::UnorderedElementsAre("one", "two", "three"));

  lines.clear();
  const CommandResult result = run_command(
      {"sh", "-c", "head -c 30000000 /dev/zero | tr '\\0' x; echo; echo end; exit 1"}, 60s, options);
  ASSERT_EQ(lines.size(), 2001);
  EXPECT_EQ(lines.front(), std::string(4096, 'x'));
  EXPECT_EQ(lines.back(), "21808005 more bytes are left out; they end with: end");
  EXPECT_EQ(result.answer.size(), 4096);
  EXPECT_EQ(result.cause(), "exited with 1: end");
}

}  // namespace
}  // namespace tally::test
