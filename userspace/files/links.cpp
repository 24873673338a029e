#include "userspace/files/links.hpp"

namespace tally {
namespace {

constexpr int kMaxLinks = 40;

Path follow_from(Path from, const Path& path, const ReadLink& read_link, int& links) {
  if (path.is_absolute()) from = "/";
  for (const Path& step : path.relative_path()) {
    if (step.empty() || step == ".") continue;
    const Path next = step == ".." ? from.parent_path() : from / step;
    const std::optional<Path> target = read_link(next);
    if (target && ++links > kMaxLinks)
      throw Error(format_text("the root's {} is a loop of links", next.native()));
    from = target ? follow_from(from, *target, read_link, links) : next;
  }
  return from;
}

}  // namespace

Path follow_links(const Path& path, const ReadLink& read_link) {
  int links = 0;
  return follow_from("/", path, read_link, links);
}

}  // namespace tally
