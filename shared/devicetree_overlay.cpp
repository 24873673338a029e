// Overlays, in the form that `dtc -@` gives a source with /plugin/.
#include "shared/devicetree.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

using Node = DevicetreeNode;

uint32_t phandle_of(Node& node) {
  const std::string* value = node.property("phandle");
  if (value == nullptr) value = node.property("linux,phandle");
  return value == nullptr ? 0 : read_cell(*value, 0);
}

uint32_t highest_phandle(Node& node) {
  uint32_t highest = phandle_of(node);
  for (Node& child : node.children) highest = std::max(highest, highest_phandle(child));
  return highest;
}

// Returns the path of the node with that phandle, with a slash at its end. It is empty if there is none.
std::string path_of_phandle(Node& node, uint32_t phandle) {
  if (phandle != 0 && phandle_of(node) == phandle) return "/";
  for (Node& child : node.children) {
    const std::string below = path_of_phandle(child, phandle);
    if (!below.empty()) return concat({"/", child.name, below});
  }
  return {};
}

bool write_cell(std::string* value, size_t offset, uint32_t cell) {
  if (value == nullptr || offset + sizeof cell > value->size()) return false;
  cell_bytes(cell).copy(value->data() + offset, sizeof cell);
  return true;
}

void merge(Node& target, const Node& addition) {
  for (const Node::Property& property : addition.properties) target.set(property.name, property.value);
  for (const Node& child : addition.children) merge(target.ensure_child(child.name), child);
}

class Overlay {
 public:
  Overlay(Node& base, Node& overlay) : base_(base), overlay_(overlay), shift_(highest_phandle(base)) {}

  Status apply() {
    if (Status resolved = resolve_labels(); !resolved) return resolved;
    Node* local_references = overlay_.child("__local_fixups__");
    for (Node& fragment : overlay_.children) {
      // A target within the overlay has no number of the base's yet.
      Node* references = local_references == nullptr ? nullptr : local_references->child(fragment.name);
      if (references == nullptr || references->property("target") == nullptr)
        keep_phandles(target_of(fragment), fragment.child(kContents));
    }
    renumber_nodes(overlay_);
    if (local_references != nullptr && !renumber_references(&overlay_, *local_references))
      return Failure{"its references are damaged"};

    for (Node& fragment : overlay_.children) {
      const Node* contents = fragment.child(kContents);
      if (contents == nullptr) continue;
      Node* target = target_of(fragment);
      if (target == nullptr) return Failure{concat({"the devicetree lacks the target of ", fragment.name})};
      merge(*target, *contents);
    }
    add_labels();
    return Done{};
  }

 private:
  struct Renumbering {
    uint32_t from;
    uint32_t to;
  };

  static constexpr std::string_view kContents = "__overlay__";
  static constexpr std::string_view kLabels = "__symbols__";

  // Returns the path that the base's list of labels or of aliases gives for a name, or an empty one.
  std::string look_up(std::string_view list, std::string_view name) {
    Node* node = base_.child(list);
    const std::string* path = node == nullptr ? nullptr : node->property(name);
    return path == nullptr ? "" : path->c_str();
  }

  Node* node_at(std::string_view path) { return path.empty() ? nullptr : base_.descendant(path); }

  std::string target_path(Node& fragment) {
    if (const std::string* phandle = fragment.property("target"))
      return path_of_phandle(base_, read_cell(*phandle, 0));
    const std::string* given = fragment.property("target-path");
    const std::string_view path = given == nullptr ? "" : given->c_str();
    const std::string_view alias = split(path, '/').front();
    if (alias.empty()) return std::string(path);
    const std::string start = look_up("aliases", alias);
    return start.empty() ? start : concat({start, path.substr(alias.size())});
  }

  Node* target_of(Node& fragment) { return node_at(target_path(fragment)); }

  // Each use of one of the base's labels is listed as "PATH:PROPERTY:OFFSET".
  Status resolve_labels() {
    const Node* labels = overlay_.child("__fixups__");
    if (labels == nullptr) return Done{};
    for (const Node::Property& label : labels->properties) {
      Node* labelled = node_at(look_up(kLabels, label.name));
      if (labelled == nullptr || phandle_of(*labelled) == 0)
        return Failure{
            concat({"the devicetree lacks the label '", label.name, "'; compile it with 'dtc -@'"})};
      for (const std::string_view use : split(label.value, '\0')) {
        if (use.empty()) continue;
        const auto parts = split(use, ':');
        Node* user = parts.size() == 3 ? overlay_.descendant(parts[0]) : nullptr;
        const auto offset = parse_decimal(parts.back());
        if (user == nullptr || !offset ||
            !write_cell(user->property(parts[1]), *offset, phandle_of(*labelled)))
          return Failure{"its references are damaged"};
      }
    }
    return Done{};
  }

  // A node that both trees have keeps the base's phandle, to which the base may refer.
  void keep_phandles(Node* old, Node* addition) {
    if (old == nullptr || addition == nullptr) return;
    if (phandle_of(*old) != 0 && phandle_of(*addition) != 0)
      kept_.push_back({phandle_of(*addition), phandle_of(*old)});
    for (Node& child : addition->children) {
      Node* twin = old->child(child.name);
      if (twin != nullptr && twin->name == child.name) keep_phandles(twin, &child);
    }
  }

  bool renumber(std::string* value, size_t offset) const {
    const uint32_t phandle = value == nullptr ? 0 : read_cell(*value, offset);
    for (const Renumbering& kept : kept_) {
      if (kept.from == phandle) return write_cell(value, offset, kept.to);
    }
    return write_cell(value, offset, phandle + shift_);
  }

  void renumber_nodes(Node& node) const {
    renumber(node.property("phandle"), 0);
    renumber(node.property("linux,phandle"), 0);
    for (Node& child : node.children) renumber_nodes(child);
  }

  // `references` mirrors the overlay's nodes. Its properties list the offsets at which theirs hold a phandle.
  bool renumber_references(Node* node, const Node& references) const {
    if (node == nullptr) return false;
    for (const Node::Property& offsets : references.properties) {
      for (size_t at = 0; at < offsets.value.size(); at += sizeof(uint32_t)) {
        if (!renumber(node->property(offsets.name), read_cell(offsets.value, at))) return false;
      }
    }
    for (const Node& child : references.children) {
      if (!renumber_references(node->child(child.name), child)) return false;
    }
    return true;
  }

  // A later overlay may use this one's labels, whose paths are "/FRAGMENT/__overlay__/REST".
  void add_labels() {
    const Node* labels = overlay_.child(kLabels);
    if (labels == nullptr) return;
    for (const Node::Property& label : labels->properties) {
      const auto steps = split(label.value.c_str(), '/');
      Node* fragment = steps.size() >= 3 && steps[2] == kContents ? overlay_.child(steps[1]) : nullptr;
      if (fragment == nullptr) continue;
      std::string path = target_path(*fragment);
      if (path.ends_with('/')) path.pop_back();
      for (size_t i = 3; i < steps.size(); ++i) path += concat({"/", steps[i]});
      if (path.empty()) path += '/';
      base_.ensure_child(kLabels).set(label.name, {path.c_str(), path.size() + 1});
    }
  }

  Node& base_;
  Node& overlay_;
  // The overlay's own phandles are moved above the base's by this much.
  uint32_t shift_;
  std::vector<Renumbering> kept_;
};

}  // namespace

Status Devicetree::apply_overlay(std::string_view bytes) {
  auto overlay = parse(bytes);
  return overlay ? Overlay(root, overlay->root).apply() : overlay.failure();
}

}  // namespace tally
