// Flattened devicetrees, as the Devicetree Specification lays them out.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "shared/result.hpp"

namespace tally {

// Returns the big-endian 32 bits at `offset`. Bytes past the end read as zero.
uint32_t read_cell(std::string_view bytes, size_t offset);
std::string cell_bytes(uint32_t value);

struct DevicetreeNode {
  struct Property {
    std::string name;
    std::string value;
  };

  std::string name;
  std::vector<Property> properties;
  std::vector<DevicetreeNode> children;

  // These return null if there is no such item. A name without a unit address matches one with any.
  std::string* property(std::string_view wanted);
  DevicetreeNode* child(std::string_view wanted);
  DevicetreeNode* descendant(std::string_view path);

  void set(std::string_view wanted, std::string_view value);
  // Returns the child of exactly that name, which it adds if need be.
  DevicetreeNode& ensure_child(std::string_view wanted);
};

struct Devicetree {
  uint32_t boot_processor = 0;
  // These are the entries of the memory reservation block, with the one that ends it.
  std::string reservations;
  DevicetreeNode root;

  static Result<Devicetree> parse(std::string_view bytes);
  std::string flatten() const;
  // Applies a compiled overlay. After a failure, the tree is of no use.
  Status apply_overlay(std::string_view bytes);
};

}  // namespace tally
