#include "userspace/esp/entries/kernel_options.hpp"

#include "shared/text.hpp"
#include "shared/uki.hpp"
#include "userspace/base/format.hpp"

namespace tally {

std::string options_of(const Entry& entry, const Volumes& volumes) {
  return entry.options.empty() ? built_in_options(volumes[entry.file.partition], entry) : entry.options;
}

std::string addon_options(const Entry& entry, const Volumes& volumes) {
  const size_t slash = entry.image.rfind('/') + 1;
  const std::string own = format_text("{}{}{}", entry.image.substr(0, slash),
                                      EntryName::parse(entry.image.substr(slash)).id(), kAddonsSuffix);
  Volume& volume = volumes[entry.file.partition];
  std::string options;
  for (const std::string& directory : {std::string("/loader/addons"), own}) {
    const auto items = volume.list(directory);
    for (const DirectoryItem& item : items ? *items : std::vector<DirectoryItem>()) {
      Entry addon;
      addon.image = format_text("{}/{}", directory, item.name);
      if (ends_with_any_case(item.name, ".addon.efi")) append_words(options, built_in_options(volume, addon));
    }
  }
  return options;
}

std::string option_value(std::string_view options, std::string_view key) {
  const std::string words = replace_all(options, '\t', ' ');
  std::string value;
  for (std::string_view word : split(words, ' ')) {
    if (word == "--") break;
    word = unquote(word);
    if (word.starts_with(key) && word.substr(key.size()).starts_with('='))
      value = unquote(word.substr(key.size() + 1));
  }
  return value;
}

std::string root_location(std::string_view options) {
  std::string location = option_value(options, "root");
  const std::string flags = option_value(options, "rootflags");
  for (const std::string_view flag : split(flags, ',')) {
    if (!location.empty() && flag.starts_with("subvol")) append_words(location, flag);
  }
  return location;
}

std::string missing_reboot_options(std::string_view options, Initramfs initramfs) {
  const std::string panic = option_value(options, "panic");
  std::string missing = panic.empty() || panic == "0" ? "panic=10" : "";
  if (initramfs != Initramfs::Dracut) return missing;
  if (parse_boolean(option_value(options, "rd.shell")).value_or(true)) append_words(missing, "rd.shell=0");
  if (option_value(options, "rd.emergency") != "reboot") append_words(missing, "rd.emergency=reboot");
  return missing;
}

}  // namespace tally
