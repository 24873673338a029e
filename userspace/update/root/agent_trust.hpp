// What an initramfs trusts, and what its agent can do. A soft reboot goes by the same, so that it never leads
// to a root that a cold boot would refuse.
#pragma once

#include <set>

#include "userspace/update/bundle/trust.hpp"
#include "userspace/update/root/root_fields.hpp"

namespace tally::update {

// The initramfs has its trust here.
constexpr const char* kAgentTrustDirectory = "/etc/tallyboot-agent";
// The agent leaves a copy here for the running system, with its abilities.
constexpr const char* kAgentReportDirectory = "/run/tallyboot/agent";

// What an initramfs can do. It comes with the kernel, and so may be older than the root.
enum class Ability { Erofs, Verity, KeepEtc, Reset };
constexpr Words<Ability, 4> kAbilities{{"erofs", "verity", "keep_etc", "reset"}};

struct AgentTrust {
  std::string compatible;
  Trust signers;
  bool requires_verity = false;

  // A missing directory trusts no key, and requires nothing.
  static AgentTrust read(FileSystem& files, const Path& directory);
  // Returns the contents of the directory's files, by their names.
  std::map<Path, std::string> files() const;
  void write(FileSystem& files, const Path& directory) const;

  // Returns that image's fields. It throws unless the manifest has a trusted signer, is for this kind
  // of device, and gives the image a root hash.
  RootfsFields verify(std::string_view signed_manifest, const std::string& layer) const;
  // Returns each layer's verity, or none if the root has none and may do without. It throws unless each layer
  // is verified, and fits the one below it.
  std::vector<Verity> verify(const RootDirectory& directory, const Layers& layers) const;
};

void write_abilities(FileSystem& files, const std::set<Ability>& abilities);
// Throws if the agent has run in this boot, and lacks the ability.
void require_ability(FileSystem& files, const Path& system_root, Ability ability);

}  // namespace tally::update
