// `--help` is made from the verbs themselves, so the manual pages and the completions are held against it.
#include <gmock/gmock.h>

#include <set>

#include "shared/text.hpp"
#include "test/harness/workspace.hpp"

namespace tally::test {
namespace {

class Manual : public testing::TestWithParam<std::string> {
 protected:
  // Returns what bash offers for the last of the words.
  Strings completions(const Strings& words) const {
    Strings command{
        "bash",
        "-c",
        R"(PATH=$0:$PATH; . "$1"; COMP_WORDS=("${@:2}"); COMP_CWORD=$(($# - 2)); _$2; printf '%s\n' "${COMPREPLY[@]}")",
        project_path("build/bin"),
        project_path("userspace/programs/cli/completions") / (GetParam() + ".bash"),
        GetParam()};
    command.insert(command.end(), words.begin(), words.end());
    return lines_of(must_run(command));
  }

  // Checks the flags and the verbs that follow these words, and returns how many there are.
  size_t check(const Strings& verbs) const {
    const auto and_then = [&](const std::string& word) {
      Strings words = verbs;
      words.push_back(word);
      return words;
    };
    Strings command = and_then("--help");
    command.insert(command.begin(), project_path("build/bin") / GetParam());
    const Strings offered_flags = completions(and_then("--"));
    const Strings offered_verbs = completions(and_then(""));
    const std::string help = must_run(command);
    EXPECT_EQ(contains(help, "Without a verb, it shows the status"), verbs.empty());
    size_t checked = 0;
    for (const std::string& line : lines_of(help)) {
      const std::string word(split(trim(line), ' ').front());
      const size_t indent = line.find_first_not_of(' ');
      if (indent == 0 || indent > 10 || word.empty()) continue;
      if (const size_t at = line.substr(0, 16).find("--"); at != std::string::npos) {
        const std::string flag = line.substr(at, line.find_first_of(" ,{", at) - at);
        EXPECT_THAT(offered_flags, testing::Contains(flag));
        EXPECT_TRUE(flag == "--help" || contains(page_, "*" + flag + "*")) << "the page lacks " << flag;
        ++checked;
      } else if (word[0] >= 'a') {
        EXPECT_THAT(offered_verbs, testing::Contains(word));
        EXPECT_THAT(page_, testing::ContainsRegex("\\*([a-z]+ )?" + word + "( [a-z]+)?\\*")) << word;
        checked += 1 + check(and_then(word));
      }
    }
    return checked;
  }

 private:
  const std::string page_ = read(project_path("docs/man") / (GetParam() + ".8.scd"));
};

TEST_P(Manual, ThePageAndTheCompletionsHaveEveryVerbAndFlag) {
  EXPECT_GT(check({}), 40U);
}

INSTANTIATE_TEST_SUITE_P(Programs, Manual, testing::Values("tallyctl", "tallyupdate"));

}  // namespace
}  // namespace tally::test
