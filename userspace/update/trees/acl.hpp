// POSIX ACLs, as Linux keeps them in extended attributes.
#pragma once

#include "userspace/update/trees/items.hpp"

namespace tally::update {

constexpr const char* kAccessAcl = "system.posix_acl_access";
constexpr const char* kDefaultAcl = "system.posix_acl_default";

enum class AclTag : uint16_t { Owner = 1, User = 2, OwningGroup = 4, Group = 8, Mask = 16, Others = 32 };

struct AclRule {
  AclTag tag;
  // Only the tags User and Group have an id.
  uint32_t id;
  uint16_t rights;

  auto operator<=>(const AclRule&) const = default;  // NOLINT(modernize-use-nullptr): it is no pointer
};

std::string encode_acl(std::vector<AclRule> rules);
bool has_acl(const Item& item);
// Puts the ACL's mask into the mode's bits for the group, where Linux shows it.
void show_mask_in_mode(Item& item);
// Removes the item's ACLs. Nobody gains a right by that.
void drop_acls(Item& item);

}  // namespace tally::update
