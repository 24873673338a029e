#include "shared/devicetree.hpp"

#include "shared/bytes.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr uint32_t kTreeMagic = 0xD00DFEED;
constexpr uint32_t kTreeHeaderBytes = 40;
constexpr uint32_t kTreeVersion = 17;
constexpr uint32_t kOldestCompatibleVersion = 16;
constexpr size_t kReservationBytes = 16;
// Linux accepts no deeper tree, and the loader's stack is small.
constexpr size_t kMaxTreeDepth = 64;

enum class Token : uint32_t { BeginNode = 1, EndNode = 2, Property = 3, Nothing = 4, End = 9 };

std::string_view from(std::string_view bytes, size_t offset) {
  return bytes.substr(std::min(offset, bytes.size()));
}

std::string_view up_to_nul(std::string_view bytes) {
  return bytes.substr(0, bytes.find('\0'));
}

size_t in_whole_cells(size_t bytes) {
  return (bytes + 3) & ~size_t{3};
}

void append_cells(std::string& text, std::string_view bytes) {
  text += bytes;
  text.resize(in_whole_cells(text.size()), '\0');
}

void append_token(std::string& text, Token token) {
  text += cell_bytes(static_cast<uint32_t>(token));
}

void flatten_node(const DevicetreeNode& node, std::string& structure, std::string& names) {
  append_token(structure, Token::BeginNode);
  append_cells(structure, {node.name.c_str(), node.name.size() + 1});
  for (const DevicetreeNode::Property& property : node.properties) {
    const std::string_view name(property.name.c_str(), property.name.size() + 1);
    const size_t name_offset = std::min(names.find(name), names.size());
    if (name_offset == names.size()) names += name;
    append_token(structure, Token::Property);
    structure += cell_bytes(static_cast<uint32_t>(property.value.size()));
    structure += cell_bytes(static_cast<uint32_t>(name_offset));
    append_cells(structure, property.value);
  }
  for (const DevicetreeNode& child : node.children) flatten_node(child, structure, names);
  append_token(structure, Token::EndNode);
}

// Returns whether the structure block holds one whole root.
bool parse_structure(std::string_view rest, std::string_view names, DevicetreeNode& root) {
  std::vector<DevicetreeNode*> open;
  while (rest.size() >= sizeof(uint32_t)) {
    const auto token = static_cast<Token>(read_cell(rest, 0));
    rest = from(rest, sizeof(uint32_t));
    if (token == Token::BeginNode && open.size() < kMaxTreeDepth) {
      DevicetreeNode& node = open.empty() ? root : open.back()->children.emplace_back();
      node.name = up_to_nul(rest);
      rest = from(rest, in_whole_cells(node.name.size() + 1));
      open.push_back(&node);
    } else if (token == Token::Property && !open.empty()) {
      const size_t length = read_cell(rest, 0);
      open.back()->properties.push_back({std::string(up_to_nul(from(names, read_cell(rest, 4)))),
                                         std::string(from(rest, 8).substr(0, length))});
      rest = from(rest, 8 + in_whole_cells(length));
    } else if (token == Token::EndNode && !open.empty()) {
      open.pop_back();
      if (open.empty()) return true;
    } else if (token != Token::Nothing) {
      break;
    }
  }
  return false;
}

}  // namespace

uint32_t read_cell(std::string_view bytes, size_t offset) {
  return __builtin_bswap32(read_number<uint32_t>(bytes, offset));
}

std::string cell_bytes(uint32_t value) {
  return number_bytes(__builtin_bswap32(value));
}

std::string* DevicetreeNode::property(std::string_view wanted) {
  for (Property& each : properties) {
    if (each.name == wanted) return &each.value;
  }
  return nullptr;
}

DevicetreeNode* DevicetreeNode::child(std::string_view wanted) {
  DevicetreeNode* found = nullptr;
  for (DevicetreeNode& each : children) {
    if (each.name == wanted) return &each;
    if (found == nullptr && split(each.name, '@').front() == wanted) found = &each;
  }
  return found;
}

DevicetreeNode* DevicetreeNode::descendant(std::string_view path) {
  DevicetreeNode* node = this;
  for (const std::string_view step : split(up_to_nul(path), '/')) {
    if (node != nullptr && !step.empty()) node = node->child(step);
  }
  return node;
}

void DevicetreeNode::set(std::string_view wanted, std::string_view value) {
  if (property(wanted) == nullptr) properties.push_back({std::string(wanted), {}});
  *property(wanted) = value;
}

DevicetreeNode& DevicetreeNode::ensure_child(std::string_view wanted) {
  if (DevicetreeNode* found = child(wanted); found != nullptr && found->name == wanted) return *found;
  children.emplace_back().name = wanted;
  return children.back();
}

Result<Devicetree> Devicetree::parse(std::string_view bytes) {
  if (read_cell(bytes, 0) != kTreeMagic) return Failure{"it is no devicetree"};
  Devicetree tree;
  tree.boot_processor = read_cell(bytes, 28);
  for (std::string_view rest = from(bytes, read_cell(bytes, 16));; rest = from(rest, kReservationBytes)) {
    const std::string_view reservation = rest.substr(0, kReservationBytes);
    if (reservation.size() < kReservationBytes || reservation.find_first_not_of('\0') == std::string::npos)
      break;
    tree.reservations += reservation;
  }
  tree.reservations.append(kReservationBytes, '\0');
  if (read_cell(bytes, 4) > bytes.size() || read_cell(bytes, 20) < kOldestCompatibleVersion ||
      !parse_structure(from(bytes, read_cell(bytes, 8)), from(bytes, read_cell(bytes, 12)), tree.root)) {
    return Failure{"it is damaged"};
  }
  return tree;
}

std::string Devicetree::flatten() const {
  std::string structure;
  std::string names;
  flatten_node(root, structure, names);
  append_token(structure, Token::End);
  const size_t structure_offset = kTreeHeaderBytes + reservations.size();
  const size_t names_offset = structure_offset + structure.size();
  std::string header;
  for (const size_t field : std::initializer_list<size_t>{
           kTreeMagic, names_offset + names.size(), structure_offset, names_offset, kTreeHeaderBytes,
           kTreeVersion, kOldestCompatibleVersion, boot_processor, names.size(), structure.size()}) {
    header += cell_bytes(static_cast<uint32_t>(field));
  }
  return concat({header, reservations, structure, names});
}

}  // namespace tally
