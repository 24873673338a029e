#include "userspace/base/toml.hpp"

#include <gmock/gmock.h>

namespace tally::test {
namespace {

using testing::HasSubstr;

std::string toml_refusal(std::string_view text) {
  try {
    Toml::parse("a.toml", text);
    return "accepted";
  } catch (const Error& error) {
    return error.what();
  }
}

std::string repeated_text(std::string_view text, size_t count) {
  std::string all;
  while (count-- > 0) all += text;
  return all;
}

TEST(TomlFile, WhatAnEditorOrAWebPageBringsInIsNamed) {
  const std::initializer_list<std::pair<const char*, const char*>> faults{
      {"keep\u00A0= 2", "no-break or invisible space (U+00A0)"},
      {"\u200Bkeep = 2", "no-break or invisible space (U+200B)"},
      {"keep = 2\u3000", "no-break or invisible space (U+3000)"},
      {"a = \u201Cbox\u201D", "curly quote"},
      {"a = \u2018box\u2019", "curly quote"},
      {"a = \"box\u201D", "curly quote"},
      {"a = 1\rb = 2\r", "carriage return alone"},
      {"gr\u00F6\u00DFe = 1", "beyond ASCII"},
      {R"(a = "\EFI\BOOT")", "lone backslash"},
      {R"(a = "C:\users")", "lone backslash"},
      {R"(a = "dir\")", "lone backslash"},
      {R"(a = """\q""")", "lone backslash"},
      {"a = [1, \\\n 2]", "backslash outside quotes"},
      {"a = 'box", "never closed"},
      {"a = \"\"\"box\n\n", "never closed"}};
  for (const auto& [line, cause] : faults) {
    EXPECT_THAT(toml_refusal(std::string("first = 1\n") + line),
                testing::AllOf(HasSubstr("a.toml:2"), HasSubstr(cause)))
        << line;
  }
}

TEST(TomlFile, StringsAndCommentsMayHoldAnything) {
  const std::string brackets = repeated_text("[{.", 100);
  for (const std::string& line : std::initializer_list<std::string>{
           "# \u201C\u00A0\\ it's " + brackets, "a = \"\u201C\u00A0 it's # " + brackets + "\"",
           "a = '\\EFI\\" + brackets + "\\'", R"(a = "\"\\\u00e9\U0001F600\t")", R"(a = "")",
           "a = \"\"\"x \\  \n" + brackets + R"( "y""""")", "a = '''\n\\q" + brackets + "'''''",
           "a = [" + repeated_text("1.5, ", 100) + "]"})
    EXPECT_EQ(toml_refusal(line + "\nlast = 1"), "accepted") << line;
}

TEST(TomlFile, DeepNestingIsRefusedHoweverItsClosingBracketsAreHidden) {
  for (const char* step : {"[#]\n", "[\"]\",", "[']',", "['''\n]''',", R"(["\"]",)", "{a='}',b="})
    EXPECT_THAT(toml_refusal("x = " + repeated_text(step, 6000)), HasSubstr("too many open brackets"))
        << step;
  for (const char* step : {"a.", "\"=\".", "',' . "})
    EXPECT_THAT(toml_refusal(repeated_text(step, 10000) + "z = 1"), HasSubstr("too many parts")) << step;
}

}  // namespace
}  // namespace tally::test
