#include "userspace/update/transport/file_source.hpp"

#include "userspace/update/bundle/packing.hpp"

namespace tally::update {

Expected<std::string> FileSource::manifest() {
  if (!manifest_.empty()) return manifest_;
  const auto first = [&](size_t count) {
    std::string bytes;
    files_.read(file_, {0, count}, [&](std::string_view piece) { bytes += piece; });
    return bytes;
  };
  const std::string line = first(kFirstLineBytes);
  try {
    manifest_ = manifest_in(first(head_size_in(line)));
  } catch (const Error& error) {
    throw error.within(name());
  }
  return manifest_;
}

const FileLayout& FileSource::layout() {
  if (!layout_) layout_.emplace(manifest().value());
  return *layout_;
}

void FileSource::inspect(const std::vector<Payload>& /*payloads*/) {
  const uint64_t size = files_.size_of(file_).value_or(0);
  if (size != layout().file_size())
    throw BadBundle(format_text("{} has {} bytes, and should have {}; copy the bundle again", name(), size,
                                layout().file_size()));
  for (const FileLayout::Member& member : layout().members()) {
    try {
      verify_packed(member.payload, [&](const Sink& sink) { files_.read(file_, member.range, sink); });
    } catch (const BadBundle& error) {
      throw BadBundle(
          format_text("{} ('{}'): {}; copy the bundle again", name(), member.payload.name, error.what()));
    }
  }
}

Expected<> FileSource::fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) {
  for (const Range range : layout().locate(payload, ranges)) files_.read(file_, range, sink);
  return Done{};
}

}  // namespace tally::update
