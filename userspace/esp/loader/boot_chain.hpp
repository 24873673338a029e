// How the firmware reaches a loader on the ESP, and which other loaders stand beside ours. It only reads.
#pragma once

#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/esp/secure_boot/trust.hpp"

namespace tally {

constexpr const char* kOptionName = "tallyboot";
constexpr const char* kPreviousOptionName = "tallyboot (previous loader)";
constexpr const char* kTrialOptionName = "tallyboot (new loader)";

class BootChain {
 public:
  struct OtherLoader {
    uint16_t number;
    std::string name;  // "GRUB", or the loader's own name, or else that of its boot option
    bool is_grub;
  };

  // `options` is null where the firmware's boot options are not this ESP's to use.
  BootChain(DirectoryVolume& esp, Variables& variables, BootOptions* options)
      : esp_(esp), variables_(variables), options_(options) {}

  // Returns the path on the ESP of the shim to copy, or nothing on a machine that boots without one. It is
  // the distribution's, unless the firmware would refuse that and our copy is there.
  std::optional<std::string> shim_source();
  // shim stops at a dialog where the firmware would go on to its next option. So a loader that Secure Boot
  // would refuse for sure, should it be turned on, is started directly.
  bool goes_through_shim(std::string_view loader);
  // Returns why Secure Boot would refuse the loader or its shim, if it would. The cause starts with that
  // program's name.
  std::optional<Refusal> find_refusal(std::string_view loader, std::string_view name);
  BootOption option_for(const char* description, std::string_view path);

  // Returns whether the firmware may already start the file at kLoaderPath, or a copy of it.
  bool has_taken_over();
  // Returns the loaders of Linux systems that BootOrder names on this ESP, without ours.
  std::vector<OtherLoader> other_loaders();
  std::vector<OtherLoader> loaders_ahead();
  // Returns the name of the loader that would boot if tallyboot were removed.
  std::optional<std::string> successor();

 private:
  std::string loader_behind(const BootOption& option);
  // Returns nothing unless the option leads to a Linux loader that is there and is not ours.
  std::optional<OtherLoader> identify(const BootOption& option);

  DirectoryVolume& esp_;
  Variables& variables_;
  BootOptions* options_;
};

}  // namespace tally
