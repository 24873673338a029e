#pragma once

#include <functional>
#include <optional>

#include "userspace/base/error.hpp"

namespace tally {

// Returns a link's target, or nothing if that absolute path is no link.
using ReadLink = std::function<std::optional<Path>(const Path&)>;

// Returns the absolute path that `path` leads to in another root than this program's. It need not exist.
Path follow_links(const Path& path, const ReadLink& read_link);

}  // namespace tally
