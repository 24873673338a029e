#pragma once

#include <string>
#include <vector>

namespace tally {

enum class Tone { Plain, Strong, Good, Caution, Bad };

// One line of a status for a person. One without a value is left out.
struct Field {
  std::string_view label;
  std::string value;
  Tone tone = Tone::Plain;
};
using Fields = std::vector<Field>;

}  // namespace tally
