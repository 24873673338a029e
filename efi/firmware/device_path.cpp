#include "efi/firmware/device_path.hpp"

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr size_t kNodeHeaderBytes = 4;
constexpr std::string_view kEndNode{"\x7F\xFF\x04\x00", kNodeHeaderBytes};

bool is_media(std::string_view node, char subtype) {
  return node[0] == MEDIA_DEVICE_PATH && node[1] == subtype;
}

size_t node_length(const char* node) {
  return read_number<uint16_t>({node, kNodeHeaderBytes}, 2);
}

}  // namespace

DevicePath::DevicePath(const EFI_DEVICE_PATH* nodes) {
  const auto* node = reinterpret_cast<const char*>(nodes);
  while (node != nullptr && node[0] != kEndNode[0] && node_length(node) >= kNodeHeaderBytes) {
    bytes_.append(node, node_length(node));
    node += node_length(node);
  }
  bytes_ += kEndNode;
}

void DevicePath::append(uint8_t type, uint8_t subtype, std::string_view payload) {
  bytes_.resize(bytes_.size() - kEndNode.size());
  bytes_ +=
      concat({number_bytes(type), number_bytes(subtype),
              number_bytes(static_cast<uint16_t>(kNodeHeaderBytes + payload.size())), payload, kEndNode});
}

void DevicePath::append_file(std::string_view path) {
  append(MEDIA_DEVICE_PATH, MEDIA_FILEPATH_DP, to_utf16_bytes(replace_all(path, '/', '\\')));
}

std::vector<std::string_view> DevicePath::nodes() const {
  std::vector<std::string_view> all;
  for (std::string_view rest = bytes_; rest.size() > kEndNode.size(); rest.remove_prefix(all.back().size())) {
    all.push_back(rest.substr(0, node_length(rest.data())));
  }
  return all;
}

std::optional<std::string> DevicePath::gpt_partition_uuid() const {
  constexpr size_t kSignatureOffset = 24;
  constexpr size_t kSignatureTypeOffset = 41;
  for (const std::string_view node : nodes()) {
    if (is_media(node, MEDIA_HARDDRIVE_DP) &&
        read_number<uint8_t>(node, kSignatureTypeOffset) == SIGNATURE_TYPE_GUID) {
      return guid_text(node.substr(kSignatureOffset, sizeof(EFI_GUID)));
    }
  }
  return std::nullopt;
}

std::optional<DevicePath> DevicePath::disk() const {
  for (const std::string_view node : nodes()) {
    if (!is_media(node, MEDIA_HARDDRIVE_DP)) continue;
    DevicePath disk;
    disk.bytes_ = concat({{bytes_.data(), node.data()}, kEndNode});
    return disk;
  }
  return std::nullopt;
}

std::string DevicePath::file_name() const {
  std::string name;
  for (const std::string_view node : nodes()) {
    if (!is_media(node, MEDIA_FILEPATH_DP)) continue;
    const std::string part = from_utf16_bytes(node.substr(kNodeHeaderBytes));
    if (!name.ends_with('\\') && !part.starts_with('\\')) name += '\\';
    name += part;
  }
  return name;
}

}  // namespace tally
