#include "userspace/update/trees/acl.hpp"

#include <algorithm>

#include "shared/bytes.hpp"

namespace tally::update {
namespace {

constexpr uint32_t kAclVersion = 2;
constexpr size_t kAclRuleBytes = 8;

// Returns that rule's rights in the place of the group's, or the group's own if there is no such rule.
mode_t group_bits_from(const Item& item, AclTag tag) {
  const auto acl = item.attributes.find(kAccessAcl);
  for (size_t at = sizeof kAclVersion; acl != item.attributes.end() && at < acl->second.size();
       at += kAclRuleBytes) {
    if (read_number<uint16_t>(acl->second, at) == static_cast<uint16_t>(tag))
      return (read_number<uint16_t>(acl->second, at + 2) << 3) & S_IRWXG;
  }
  return item.mode & S_IRWXG;
}

void set_group_bits(Item& item, mode_t bits) {
  item.mode = (item.mode & ~mode_t{S_IRWXG}) | bits;
}

}  // namespace

std::string encode_acl(std::vector<AclRule> rules) {
  std::sort(rules.begin(), rules.end());
  std::string bytes = number_bytes(kAclVersion);
  for (const AclRule& rule : rules) {
    const bool has_id = rule.tag == AclTag::User || rule.tag == AclTag::Group;
    bytes += number_bytes(static_cast<uint16_t>(rule.tag)) + number_bytes(rule.rights) +
             number_bytes(has_id ? rule.id : UINT32_MAX);
  }
  return bytes;
}

bool has_acl(const Item& item) {
  return item.attributes.contains(kAccessAcl) || item.attributes.contains(kDefaultAcl);
}

void show_mask_in_mode(Item& item) {
  set_group_bits(item, group_bits_from(item, AclTag::Mask));
}

void drop_acls(Item& item) {
  set_group_bits(item, item.mode & group_bits_from(item, AclTag::OwningGroup));
  for (const char* name : {kAccessAcl, kDefaultAcl}) item.attributes.erase(name);
}

}  // namespace tally::update
