#include "shared/version.hpp"

#include "shared/text.hpp"

namespace tally {
namespace {

bool is_ignored(char c) {
  return !is_digit(c) && !is_letter(c) && c != '-' && c != '.' && c != '~' && c != '^';
}

std::string_view take_run(std::string_view& text, bool (*belongs)(char)) {
  size_t length = 0;
  while (length < text.size() && belongs(text[length])) ++length;
  const std::string_view run = text.substr(0, length);
  text.remove_prefix(length);
  return run;
}

bool take(std::string_view& text, char mark) {
  if (text.empty() || text.front() != mark) return false;
  text.remove_prefix(1);
  return true;
}

// The side that alone has the mark is the lower one.
std::weak_ordering compare_mark(std::string_view& a, std::string_view& b, char mark) {
  return take(b, mark) <=> take(a, mark);
}

std::weak_ordering compare_numbers(std::string_view a, std::string_view b) {
  if (a.empty() || b.empty()) return a.size() <=> b.size();
  const auto is_zero = [](char c) { return c == '0'; };
  take_run(a, is_zero);
  take_run(b, is_zero);
  return a.size() != b.size() ? a.size() <=> b.size() : a <=> b;
}

std::weak_ordering compare_segment(std::string_view& a, std::string_view& b) {
  for (const char mark : {'-', '^', '.'}) {
    if (const auto order = compare_mark(a, b, mark); std::is_neq(order)) return order;
  }
  const std::string_view a_number = take_run(a, is_digit);
  const std::string_view b_number = take_run(b, is_digit);
  if (!a_number.empty() || !b_number.empty()) return compare_numbers(a_number, b_number);
  return take_run(a, is_letter) <=> take_run(b, is_letter);
}

// Most versions start alike, and whole segments that are equal decide nothing.
void skip_equal_segments(std::string_view& a, std::string_view& b) {
  const char* left = a.data();
  const char* right = b.data();
  const size_t size = a.size() < b.size() ? a.size() : b.size();
  size_t equal = 0;
  for (size_t at = 0; at < size && left[at] == right[at]; ++at) {
    if (at > 0 && (left[at] == '.' || left[at] == '-') && is_digit(left[at - 1])) equal = at;
  }
  a.remove_prefix(equal);
  b.remove_prefix(equal);
}

}  // namespace

std::weak_ordering compare_versions(std::string_view a, std::string_view b) {
  skip_equal_segments(a, b);
  for (;;) {
    take_run(a, is_ignored);
    take_run(b, is_ignored);
    if (const auto order = compare_mark(a, b, '~'); std::is_neq(order)) return order;
    if (a.empty() || b.empty()) return a.size() <=> b.size();
    if (const auto order = compare_segment(a, b); std::is_neq(order)) return order;
  }
}

}  // namespace tally
