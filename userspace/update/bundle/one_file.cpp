#include "userspace/update/bundle/one_file.hpp"

#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kFileWord = "tallyboot-bundle ";
constexpr std::string_view kFilePrefix = "tallyboot-bundle 1 ";
constexpr size_t kSizeDigits = kFirstLineBytes - kFilePrefix.size() - 1;

}  // namespace

std::string head_of_file(std::string_view manifest) {
  return format_text("{}{}\n{}", kFilePrefix, decimal(manifest.size(), kSizeDigits), manifest);
}

size_t head_size_in(std::string_view start) {
  if (!start.starts_with(kFileWord) || start.size() < kFirstLineBytes)
    throw BadBundle("it is no bundle; give what 'tallyupdate bundle' made");
  if (!start.starts_with(kFilePrefix))
    throw NewerFormat("its format is newer than this tallyupdate; upgrade first");
  const auto size = parse_decimal(start.substr(kFilePrefix.size(), kSizeDigits));
  if (!size || *size > kMaxManifestBytes || start[kFirstLineBytes - 1] != '\n')
    throw BadBundle("its first line is damaged; copy the bundle again");
  return kFirstLineBytes + *size;
}

std::string manifest_in(std::string_view start) {
  const size_t size = head_size_in(start);
  if (start.size() < size) throw BadBundle("it is truncated; copy the bundle again");
  return std::string(start.substr(kFirstLineBytes, size - kFirstLineBytes));
}

FileLayout::FileLayout(std::string_view manifest) : file_size_(kFirstLineBytes + manifest.size()) {
  for (Payload& payload : packed_files_in(ManifestFile::parse(manifest).body)) {
    const Range range{file_size_, payload.packed_size};
    members_.push_back({std::move(payload), range});
    file_size_ = end_of(range);
  }
}

Ranges FileLayout::locate(const Payload& payload, Ranges ranges) const {
  const auto member = std::ranges::find_if(
      members_, [&](const Member& each) { return each.payload.packed_digest == payload.packed_digest; });
  if (member == members_.end())
    throw Error(ErrorCode::NotFound, format_text("the bundle no longer holds '{}'", payload.name));
  for (Range& range : ranges)
    range = {member->range.offset + range.offset,
             std::min(end_of(range), payload.packed_size) - range.offset};
  return ranges;
}

}  // namespace tally::update
