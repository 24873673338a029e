#pragma once

#include <optional>
#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

// Returns the text of a file that a person may have saved, as UTF-8, or nothing if there is no such file. It
// throws if the file is larger than `limit`. A secret is bytes, and is read with `read_file`.
std::optional<std::string> read_text_file(const Path& path, size_t limit);

// Returns the lines without their ends, which may be those of any system.
std::vector<std::string_view> split_lines(std::string_view text);

}  // namespace tally
