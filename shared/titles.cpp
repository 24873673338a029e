#include "shared/titles.hpp"

#include <algorithm>

#include "shared/text.hpp"

namespace tally {

std::vector<std::string> shown_titles(std::span<const Entry> entries) {
  constexpr size_t kShownMachineDigits = 8;
  std::vector<std::string> titles;
  titles.reserve(entries.size());
  for (const Entry& entry : entries) titles.push_back(entry.title.empty() ? entry.id : entry.title);
  for (const auto field : {&Entry::version, &Entry::machine_id, &Entry::id}) {
    std::vector<std::string> sorted = titles;
    std::sort(sorted.begin(), sorted.end());
    for (size_t i = 0; i < entries.size(); ++i) {
      const auto [first, last] = std::equal_range(sorted.begin(), sorted.end(), titles[i]);
      std::string_view detail = entries[i].*field;
      if (field == &Entry::machine_id) detail = detail.substr(0, kShownMachineDigits);
      if (last - first > 1 && !detail.empty()) titles[i] += concat({" (", detail, ")"});
    }
  }
  return titles;
}

}  // namespace tally
