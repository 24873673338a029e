#include "shared/counter.hpp"

#include <algorithm>

#include "shared/text.hpp"

namespace tally {
namespace {

std::optional<Counter> parse_counter(std::string_view text) {
  const size_t dash = text.find('-');
  const std::string_view left_text = text.substr(0, dash);
  const auto left = parse_decimal(left_text);
  if (!left || *left > kMaxTries) return std::nullopt;
  if (dash == std::string_view::npos) return Counter{*left, 0, left_text.size(), std::nullopt};

  const std::string_view done_text = text.substr(dash + 1);
  const auto done = parse_decimal(done_text);
  if (!done || *done > kMaxTries) return std::nullopt;
  return Counter{*left, *done, left_text.size(), done_text.size()};
}

}  // namespace

Counter Counter::fresh(uint32_t tries) {
  const size_t width = decimal(tries).size();
  return {tries, 0, width, width};
}

Counter Counter::after_try() const {
  Counter next = *this;
  next.done_width = done_width.value_or(left_width);
  if (left > 0) --next.left;
  if (done < kMaxTries && decimal(done + 1).size() <= *next.done_width) ++next.done;
  return next;
}

Counter Counter::exhausted() const {
  return {0, done, left_width, done_width};
}

EntryName EntryName::parse(std::string_view file_name) {
  const size_t dot = std::min(file_name.rfind('.'), file_name.size());
  std::string_view stem = file_name.substr(0, dot);
  std::optional<Counter> counter;
  // "+3.conf" is not counted: blessing would turn it into a hidden file.
  if (const size_t plus = stem.rfind('+'); plus != std::string_view::npos && plus > 0) {
    counter = parse_counter(stem.substr(plus + 1));
    if (counter) stem = stem.substr(0, plus);
  }
  return {std::string(stem), counter, std::string(file_name.substr(dot))};
}

std::string EntryName::file_name() const {
  if (!counter) return id();
  const std::string left = decimal(counter->left, counter->left_width);
  if (!counter->done_width) return concat({stem, "+", left, suffix});
  return concat({stem, "+", left, "-", decimal(counter->done, *counter->done_width), suffix});
}

std::string EntryName::id() const {
  return concat({stem, suffix});
}

EntryState EntryName::state() const {
  if (!counter) return EntryState::Good;
  return counter->left > 0 ? EntryState::OnTrial : EntryState::Bad;
}

EntryName EntryName::with(std::optional<Counter> next) const {
  return {stem, next, lower_case(suffix)};
}

std::string describe_state(const EntryName& name) {
  if (!name.counter) return "good";
  const uint32_t left = name.counter->left;
  if (left == 0) return "failed";
  return concat({"on trial, ", decimal(left), left == 1 ? " try left" : " tries left"});
}

}  // namespace tally
