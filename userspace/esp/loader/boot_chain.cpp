#include "userspace/esp/loader/boot_chain.hpp"

#include <algorithm>
#include <set>

#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/esp/secure_boot/signature_list.hpp"

namespace tally {
namespace {

constexpr const char* kGrubName = "grub" TALLYBOOT_ARCHITECTURE ".efi";

bool is_below(std::string_view directory, std::string_view path) {
  return lower_case(path).starts_with(lower_case(directory) + "/");
}

// One of them names the distribution, as "shim.debian" does.
std::set<std::string> sbat_components(std::string_view program) {
  std::set<std::string> names;
  for (const std::string_view line : split(Authenticode(program).section(".sbat"), '\n')) {
    if (contains(line, ",")) names.emplace(line.substr(0, line.find(',')));
  }
  return names;
}

}  // namespace

std::optional<std::string> BootChain::shim_source() {
  const std::string current = options_ != nullptr ? options_->current_file().value_or("") : "";
  std::vector<std::string> files{current};
  if (options_ != nullptr) {
    for (const auto& [number, option] : options_->listed()) files.push_back(option.file);
  }
  files.emplace_back(kRemovableLoaderPath);

  // An option for a whole disk names no file, and starts the removable path.
  const bool came_through_shim = is_shim(esp_.resolve(current.empty() ? kRemovableLoaderPath : current)) ||
                                 variables_.get(var::kOwnerKeys);
  const bool has_copy = is_shim(esp_.resolve(kShimPath));
  if (!came_through_shim && !has_copy) return std::nullopt;
  for (const std::string& file : files) {
    const Path path = esp_.resolve(file);
    if (is_below(kLoaderDirectory, file) || !is_shim(path)) continue;
    if (!has_copy) return file;
    // Another distribution's shim would not trust this one's kernels.
    const std::string shim = read_program(path).value_or("");
    if (sbat_components(shim) == sbat_components(read_program(esp_.resolve(kShimPath)).value_or("")) &&
        !tally::find_refusal(shim, BootRole::Shim, variables_)) {
      return file;
    }
  }
  return has_copy ? std::optional(std::string(kShimPath)) : std::nullopt;
}

bool BootChain::goes_through_shim(std::string_view loader) {
  const bool may_start =
      Authenticode(loader).is_signed() ||
      (secure_boot_is_on(variables_) && !tally::find_refusal(loader, BootRole::ShimLoader, variables_));
  return may_start && shim_source();
}

std::optional<Refusal> BootChain::find_refusal(std::string_view loader, std::string_view name) {
  const auto check = [&](std::string_view image, BootRole role, std::string_view subject) {
    auto refusal = tally::find_refusal(image, role, variables_);
    if (refusal) refusal->cause = format_text("{} {}", subject, refusal->cause);
    return refusal;
  };
  if (!secure_boot_is_on(variables_)) return std::nullopt;
  if (!goes_through_shim(loader)) return check(loader, BootRole::DirectLoader, name);
  const Path shim = esp_.resolve(*shim_source());
  auto refusal = check(read_program(shim).value_or(""), BootRole::Shim, shim.native());
  // No key of the owner's would help then.
  if (refusal) return Refusal{Refusal::Kind::Revoked, refusal->cause};
  return check(loader, BootRole::ShimLoader, name);
}

BootOption BootChain::option_for(const char* description, std::string_view path) {
  if (!goes_through_shim(read_program(esp_.resolve(path)).value_or("")))
    return {description, std::string(path), ""};
  // shim starts the file that its argument names, unless it is itself at the removable path.
  return {description, std::string(kShimPath), replace_all(path, '/', '\\') + " "};
}

bool BootChain::has_taken_over() {
  return (options_ != nullptr && options_->find(kOptionName)) || esp_.exists(kBootCsvPath) ||
         is_tallyboot(loader_identity(esp_.resolve(kRemovableLoaderPath)));
}

// shim starts the file that its argument names, or else the GRUB beside it.
std::string BootChain::loader_behind(const BootOption& option) {
  if (!is_shim(esp_.resolve(option.file))) return option.file;
  std::string named = replace_all(split(trim(option.argument), ' ').front(), '\\', '/');
  if (is_below("/EFI", named)) return named;
  return Path(option.file).parent_path() /
         (ends_with_any_case(named, ".efi") ? Path(named).filename() : kGrubName);
}

std::optional<BootChain::OtherLoader> BootChain::identify(const BootOption& option) {
  const std::string loader = loader_behind(option);
  const std::string name = lower_case(Path(loader).filename().native());
  const bool is_for_linux = !is_below("/EFI/Microsoft", loader) && !name.starts_with("fwupd");
  if (!is_for_linux || !std::filesystem::is_regular_file(esp_.resolve(loader))) return std::nullopt;
  if (name.starts_with("grub")) return OtherLoader{0, "GRUB", true};
  const auto identity = loader_identity(esp_.resolve(loader));
  if (is_tallyboot(identity)) return std::nullopt;
  return OtherLoader{0, identity.value_or(option.description), false};
}

std::vector<BootChain::OtherLoader> BootChain::other_loaders() {
  std::vector<OtherLoader> others;
  if (options_ == nullptr) return others;
  for (auto [number, option] : options_->listed()) {
    if (option.description.starts_with(kOptionName)) continue;
    option.description = "'" + option.description + "'";
    if (const auto other = identify(option)) others.push_back({number, other->name, other->is_grub});
  }
  return others;
}

std::vector<BootChain::OtherLoader> BootChain::loaders_ahead() {
  std::vector<OtherLoader> others = other_loaders();
  if (others.empty()) return others;
  const std::vector<uint16_t> order = options_->order();
  const auto ours = std::find(order.begin(), order.end(), options_->find(kOptionName));
  std::erase_if(
      others, [&](const OtherLoader& other) { return std::find(order.begin(), ours, other.number) == ours; });
  return others;
}

std::optional<std::string> BootChain::successor() {
  if (const auto others = other_loaders(); !others.empty()) return others.front().name;
  const std::string former = "The former " + Path(kRemovableLoaderPath).filename().string();
  std::vector<std::string> files{std::string(kRemovableLoaderPath), std::string(kDisplacedLoaderPath)};
  // shim's fallback program makes an option for each directory that has a CSV file.
  if (is_shim(esp_.resolve(kRemovableLoaderPath)) &&
      esp_.exists("/EFI/BOOT/fb" TALLYBOOT_ARCHITECTURE ".efi")) {
    files.clear();
    for (const Path& directory : list_directory(esp_.resolve("/EFI"))) {
      const Path path = "/EFI" / directory.filename();
      if (esp_.exists((path / Path(kBootCsvPath).filename()).native())) files.push_back(path / kGrubName);
    }
  }
  for (const std::string& file : files) {
    if (const auto other = identify({former, file, ""})) return other->name;
  }
  return std::nullopt;
}

}  // namespace tally
