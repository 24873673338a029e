#include "userspace/esp/entries/kernel_settings.hpp"

#include <algorithm>
#include <cstdlib>

#include "shared/uki.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/base/shell_words.hpp"
#include "userspace/base/text_file.hpp"
#include "userspace/linux/real_root.hpp"

namespace tally {
namespace {

constexpr uint32_t kDefaultTries = 3;
constexpr size_t kMaxGrubBytes = size_t{4} * 1024 * 1024;

// Returns the file's lines without the comments, joined by spaces.
std::optional<std::string> words_in(const Path& file) {
  const auto text = read_text_file(file, kMaxSettingsBytes);
  if (!text) return std::nullopt;
  std::string words;
  for (const std::string_view line : split_lines(*text)) {
    if (!trim(line).starts_with('#')) append_words(words, trim(line));
  }
  return words;
}

}  // namespace

void check_name(std::string_view what, std::string_view name) {
  const auto is_allowed = [](char c) { return is_letter(c) || is_digit(c) || contains("+-_.~^", {&c, 1}); };
  if (name.empty() || name.starts_with('.') || !std::all_of(name.begin(), name.end(), is_allowed)) {
    throw Error(format_text("{} is '{}'; use only letters, digits and + - _ . ~ ^", what, name));
  }
}

KernelSettings::KernelSettings(Path root)
    : root_(std::move(root)), directory_(environment("KERNEL_INSTALL_CONF_ROOT")) {
  if (directory_.empty()) directory_ = root_ / "etc/kernel";
}

bool KernelSettings::is_running_system() const {
  return root_ == "/" && is_real_root();
}

bool KernelSettings::has_chosen_token() const {
  const std::string chosen = token();
  return words_in(directory_ / "entry-token") ||
         (chosen != machine_id() && chosen != release_field("ID") && chosen != release_field("IMAGE_ID"));
}

std::string KernelSettings::machine_id() const {
  std::string id = environment("KERNEL_INSTALL_MACHINE_ID");
  if (id.empty()) id = words_in(root_ / "etc/machine-id").value_or("");
  return id == "uninitialized" ? "" : id;
}

std::string KernelSettings::token() const {
  std::string token = environment("KERNEL_INSTALL_ENTRY_TOKEN");
  if (token.empty()) token = words_in(directory_ / "entry-token").value_or(machine_id());
  if (token.empty()) token = release_field("ID");
  check_name("the entry token, from " + (directory_ / "entry-token").string() + " or the machine id,", token);
  return token;
}

uint32_t KernelSettings::tries() const {
  const auto text = words_in(directory_ / "tries");
  if (!text) return kDefaultTries;
  const auto tries = parse_decimal(*text);
  if (!tries || *tries > kMaxTries) {
    throw Error(ErrorCode::BadConfiguration,
                Problem{directory_ / "tries", 1, "'" + *text + "' is no number of tries; write one such as 3"}
                    .text());
  }
  return *tries;
}

std::optional<std::string> KernelSettings::options() const {
  const auto own = words_in(directory_ / "cmdline");
  return own ? own : words_in(root_ / "usr/lib/kernel/cmdline");
}

// GRUB's script for this system's kernels writes the default one first. Other sections start other systems.
std::optional<std::string> KernelSettings::grub_options() const {
  const std::string file = read_text_file(root_ / "boot/grub/grub.cfg", kMaxGrubBytes).value_or("");
  const size_t start = file.find("### BEGIN /etc/grub.d/10_linux ###");
  if (start == std::string::npos) return std::nullopt;
  const auto words =
      split_shell_words(std::string_view(file).substr(start, file.find("### END ", start) - start));
  auto word =
      std::adjacent_find(words.begin(), words.end(), [](const ShellWord& before, const ShellWord& command) {
        return before.kind == ShellWord::Kind::Operator &&
               (command.text == "linux" || command.text == "linuxefi");
      });
  constexpr int kWordsBeforeOptions = 3;
  if (words.end() - word < kWordsBeforeOptions) return std::nullopt;
  std::string options;
  for (word += kWordsBeforeOptions; word != words.end() && word->kind != ShellWord::Kind::Operator; ++word) {
    if (word->kind == ShellWord::Kind::Text)
      append_words(options, contains(word->text, " ") ? format_text("\"{}\"", word->text) : word->text);
  }
  return options;
}

// On Debian, dracut takes the place of mkinitramfs.
Initramfs KernelSettings::initramfs() const {
  const bool has_only_dracut = std::filesystem::exists(root_ / "usr/bin/dracut") &&
                               !std::filesystem::exists(root_ / "usr/sbin/mkinitramfs");
  return has_only_dracut ? Initramfs::Dracut : Initramfs::Other;
}

std::optional<Path> KernelSettings::devicetree(const std::string& version) const {
  const auto name = words_in(directory_ / "devicetree");
  if (!name || name->empty()) return std::nullopt;
  for (const std::string& place :
       {"boot/dtb-" + version, "usr/lib/linux-image-" + version, "usr/lib/modules/" + version + "/dtb"}) {
    if (std::filesystem::exists(root_ / place / *name)) return root_ / place / *name;
  }
  throw Error(
      ErrorCode::BadConfiguration,
      Problem{directory_ / "devicetree", 1, "kernel " + version + " has no " + *name + "; correct the name"}
          .text());
}

std::string KernelSettings::release_field(std::string_view key) const {
  auto text = read_file(root_ / "etc/os-release", kMaxSettingsBytes);
  if (!text) text = read_file(root_ / "usr/lib/os-release", kMaxSettingsBytes);
  return tally::release_field(text.value_or(""), key);
}

}  // namespace tally
