#include "userspace/esp/entries/installation.hpp"

#include <sys/utsname.h>

#include <algorithm>

#include "userspace/base/descriptor.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/linux/running_kernel.hpp"

namespace tally {
namespace {

bool is_machine_id(std::string_view text) {
  constexpr size_t kDigits = 32;
  return text.size() == kDigits && text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

bool has_token(const Entry& entry, std::string_view token) {
  return lower_case(entry.id).starts_with(lower_case(token) + "-");
}

// Returns the running kernel's options, without those that only GRUB or the kernel's stub put there.
std::string running_options() {
  const std::string running = kernel_command_line();
  std::string kept;
  for (const std::string_view word : split(running, ' ')) {
    if (!word.starts_with("BOOT_IMAGE=") && !word.starts_with("initrd=")) append_words(kept, word);
  }
  return kept;
}

}  // namespace

std::string running_version() {
  utsname names{};
  return ::uname(&names) == 0 ? names.release : "";
}

Installation::Installation(const KernelSettings& settings, const Catalog& catalog, const Volumes& volumes,
                           Variables& variables)
    : settings_(settings),
      catalog_(catalog),
      volumes_(volumes),
      variables_(variables),
      token_(settings.token()),
      booted_(find_booted()) {
  if (!settings.has_chosen_token()) token_ = find_earlier_token().value_or(token_);
}

const Entry* Installation::find_booted() const {
  const auto started = read_report(variables_).value_or(Report()).started;
  if (const auto index = started ? catalog_.index_of(*started) : std::nullopt)
    return &catalog_.entries[*index];
  const std::string id = EntryName::parse(variables_.get_text(var::kEntrySelected).value_or("")).id();
  for (const Entry& entry : catalog_.entries) {
    if (entry.is_kernel() && equal_any_case(entry.id, id)) return &entry;
  }
  return nullptr;
}

// The first entry in the order that mounts our root is the one that a new entry has to pass.
std::optional<std::string> Installation::find_earlier_token() const {
  for (const Entry& entry : catalog_.entries) {
    if (!shares_root(entry)) continue;
    const std::string prefix = entry.id.substr(0, entry.id.find('-'));
    for (const std::string& token : {token_, entry.machine_id, is_machine_id(prefix) ? prefix : "",
                                     settings_.release_field("IMAGE_ID"), settings_.release_field("ID")}) {
      if (!token.empty() && has_token(entry, token) && !entry.version.empty()) return token;
    }
  }
  return std::nullopt;
}

const Entry* Installation::best_own_entry() const {
  for (const Entry& entry : catalog_.entries) {
    if (entry.kind == EntryKind::Linux && has_token(entry, token_)) return &entry;
  }
  return nullptr;
}

std::string Installation::machine_id() const {
  if (const Entry* own = best_own_entry(); own != nullptr && !own->sort_key.empty()) return own->machine_id;
  return token_ == settings_.machine_id() ? token_ : "";
}

std::string Installation::sort_key() const {
  if (const Entry* own = best_own_entry(); own != nullptr && !own->sort_key.empty()) return own->sort_key;
  const std::string image_id = settings_.release_field("IMAGE_ID");
  return image_id.empty() ? settings_.release_field("ID") : image_id;
}

bool Installation::owns(const Entry& entry) const {
  return entry.is_kernel() && (has_token(entry, token_) ||
                               (!entry.machine_id.empty() && entry.machine_id == settings_.machine_id()));
}

// Without root=, the initramfs finds the root by its partition type, and so the same one for both.
bool Installation::shares_root(const Entry& entry) const {
  const auto ours = options();
  return ours && entry.is_kernel() && root_location(options_of(entry, volumes_)) == root_location(ours->text);
}

bool Installation::is_running(const Entry& entry) const {
  if (booted_ != nullptr && booted_->file.is_same_file(entry.file)) return true;
  // Where the loader did not say which file it started, a twin with another counter may be the one.
  const bool is_certain = booted_ != nullptr && read_report(variables_).value_or(Report()).started;
  if (booted_ != nullptr) return !is_certain && equal_any_case(booted_->id, entry.id);
  return settings_.is_running_system() && entry.state() == EntryState::Good &&
         equal_any_case(entry.file.name.stem, token_ + "-" + running_version());
}

bool Installation::follows_grub(const Entry& entry) const {
  if (entry.kind != EntryKind::Linux) return false;
  const auto text = read_settings_file(volumes_[entry.file.partition], entry.file.path());
  return text && contains(*text, kFollowsGrub.substr(0, kFollowsGrub.size() - 1));
}

std::optional<KernelOptions> Installation::options() const {
  if (auto configured = settings_.options()) return KernelOptions{std::move(*configured)};
  // In a chroot, the variables and /proc/cmdline are another system's. The running kernel's line comes last
  // in any case, since it also holds what a trial, or a person in a menu, added for one boot.
  const bool is_running_system = settings_.is_running_system();
  const Entry* model = is_running_system ? nullptr : best_own_entry();
  if (booted_ != nullptr && (is_running_system || owns(*booted_))) model = booted_;
  const std::string inherited = model != nullptr ? options_of(*model, volumes_) : "";
  if (inherited.empty() || follows_grub(*model)) {
    if (auto grubs = settings_.grub_options()) return KernelOptions{std::move(*grubs), true};
  }
  if (!inherited.empty()) return KernelOptions{inherited};
  if (is_running_system && (variables_.get(var::kBootCurrent) || variables_.get(var::kEntrySelected)))
    return KernelOptions{running_options()};
  return std::nullopt;
}

}  // namespace tally
