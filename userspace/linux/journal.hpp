#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace tally {

enum class Priority { Error = 3, Warning = 4, Info = 6 };

// Logs to the journal, with the "NAME=value" fields, when standard error leads there. Otherwise it prints on
// standard error.
void log(Priority priority, std::string_view message, std::vector<std::string> fields = {});

}  // namespace tally
