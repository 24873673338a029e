#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace tally {

enum class Priority { Error = 3, Warning = 4, Info = 6 };

// To the journal, with its "NAME=value" fields, when standard error leads there; otherwise to standard error.
void log(Priority priority, std::string_view message, std::vector<std::string> fields = {});

}  // namespace tally
