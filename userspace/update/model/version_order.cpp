#include "userspace/update/model/version_order.hpp"

#include <array>

#include "shared/text.hpp"
#include "shared/version.hpp"
#include "userspace/base/format.hpp"

namespace tally::update {
namespace {

// The words in one row mean the same, and the rows are in order.
constexpr std::array kEarlyStages{"dev devel snapshot nightly canary", "alpha a", "beta b", "pre preview",
                                  "rc"};

std::optional<size_t> early_stage_of(std::string_view word, bool is_between_digits) {
  // Anywhere else, a lone letter comes after the release, as in 1.1.1a and 2.0-b17.
  if (word.size() == 1 && !is_between_digits) return std::nullopt;
  for (size_t stage = 0; stage < kEarlyStages.size(); ++stage) {
    const auto words = split(kEarlyStages[stage], ' ');
    if (std::count(words.begin(), words.end(), word) > 0) return stage;
  }
  return std::nullopt;
}

// Rewrites a version without its build data, so that the loader's order gives its meaning.
std::string in_loader_order(std::string_view version) {
  const std::string lower = lower_case(version.substr(0, version.find('+')));
  std::string_view rest = lower;
  if (rest.size() > 1 && rest[0] == 'v' && is_digit(rest[1])) rest.remove_prefix(1);
  std::string text;
  const auto drop_zeros = [&] {
    while (text.ends_with(".0")) text.resize(text.size() - 2);
  };
  const auto is_separator = [](char c) { return contains("-._~", {&c, 1}); };
  while (!rest.empty()) {
    const std::string_view word(rest.begin(), std::find_if_not(rest.begin(), rest.end(), is_letter));
    const std::string_view token = word.empty() ? rest.substr(0, 1) : word;
    rest.remove_prefix(token.size());
    const auto stage = early_stage_of(
        word, !text.empty() && is_digit(text.back()) && !rest.empty() && is_digit(rest.front()));
    if (!stage || std::none_of(text.begin(), text.end(), is_digit)) {
      if (token == "-" || token == "~") drop_zeros();
      text += token;
      continue;
    }
    if (is_separator(text.back())) text.pop_back();
    if (!rest.empty() && is_separator(rest.front())) rest.remove_prefix(1);
    drop_zeros();
    text += format_text("~{}.", *stage);
  }
  drop_zeros();
  return text;
}

}  // namespace

std::weak_ordering compare_releases(std::string_view a, std::string_view b) {
  const std::weak_ordering order = compare_versions(in_loader_order(a), in_loader_order(b));
  return std::is_eq(order) ? compare_versions(a, b) : order;
}

}  // namespace tally::update
