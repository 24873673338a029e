#include "userspace/esp/entries/entry_faults.hpp"

#include "shared/uki.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/esp/secure_boot/trust.hpp"

namespace tally {

std::vector<std::string> find_boot_faults(const Entry& entry, BootPartitions& partitions,
                                          Variables& variables) {
  std::vector<std::string> faults;
  const auto add = [&](std::string_view fault) {
    faults.push_back(format_text("{}: {}", partitions.path_of(entry.file), fault));
  };
  const Volumes volumes = partitions.volumes();
  const std::string root =
      option_value(format_text("{} {}", options_of(entry, volumes), addon_options(entry, volumes)), "root");
  const bool needs_initrd = root.starts_with("UUID=") || root.starts_with("LABEL=") ||
                            root.starts_with("/dev/mapper/") || root.starts_with("/dev/disk/");
  if (root.empty())
    add("it has no root= option, and boots only if its initramfs finds the root alone; write "
        "/etc/kernel/cmdline");
  if (needs_initrd && entry.kind == EntryKind::Linux && entry.initrds.empty())
    add("it has no initrd, without which a kernel cannot find root=" + root + "; run update-initramfs -c");

  if (!secure_boot_is_on(variables)) return faults;
  const std::string image = read_program(partitions[entry.file.partition].resolve(entry.image)).value_or("");
  if (const auto refusal = find_refusal(image, BootRole::Kernel, variables))
    add("Secure Boot is on, and its kernel " + refusal->cause +
        "; sign it with a key that this machine trusts");
  return faults;
}

bool ignores_trial_options(const Entry& entry, const Volumes& volumes, Variables& variables) {
  return secure_boot_is_on(variables) && !built_in_options(volumes[entry.file.partition], entry).empty();
}

std::string missing_trial_options(const Entry& entry, const Config& config, const Volumes& volumes,
                                  Variables& variables, Initramfs initramfs) {
  const bool is_sealed = ignores_trial_options(entry, volumes, variables);
  std::string options =
      is_sealed ? built_in_options(volumes[entry.file.partition], entry) : options_of(entry, volumes);
  // What follows a bare "--" goes to init.
  options.resize(std::min(options.size(), (options + " ").find(" -- ")));
  if (!is_sealed) append_words(options, config.trial_options);
  if (entry.kind != EntryKind::Linux) append_words(options, addon_options(entry, volumes));
  return missing_reboot_options(options, initramfs);
}

}  // namespace tally
