#include "userspace/esp/loader/install.hpp"

#include <algorithm>

#include "shared/bytes.hpp"
#include "shared/unicode.hpp"
#include "shared/variable_files.hpp"
#include "shared/version.hpp"
#include "shared/watchdog/defaults.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/loader/loader_setup.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/esp/secure_boot/signature_list.hpp"

namespace tally {
namespace {

using Phase = LoaderTrial::Phase;

bool is_same_program(const Path& file, std::string_view image) {
  return Authenticode(read_program(file).value_or("")).digest() == Authenticode(image).digest();
}

// Returns a line in UTF-16 with the file in this directory, the option's name, its argument and a comment.
std::string boot_csv_for(const BootOption& option) {
  const std::string bytes =
      to_utf16_bytes(format_text("{},{},{},The tallyboot boot loader\n",
                                 Path(option.file).filename().native(), option.description, option.argument));
  return "\xFF\xFE" + bytes.substr(0, bytes.size() - sizeof(char16_t));
}

}  // namespace

Installer::Installer(BootPartitions& partitions, Variables& variables, BootOptions* options,
                     const OwnerKey& key, std::string boot_id, Changes& changes, Chaining chaining)
    : partitions_(partitions),
      esp_(partitions[Partition::Esp]),
      variables_(variables),
      options_(options),
      key_(key),
      boot_id_(std::move(boot_id)),
      changes_(changes),
      chain_(esp_, variables, options),
      chaining_(chaining) {}

SignedLoader Installer::prepare(const Path& file) {
  return sign_loader(file, key_, options_ != nullptr ? Enrolment::Allowed : Enrolment::Forbidden, chain_,
                     esp_, changes_);
}

void Installer::install(const SignedLoader& loader) {
  prepare_partitions(partitions_, changes_);
  // Any AArch64 disk may meet U-Boot.
  if (variables_.are_in_files() || std::string_view(TALLYBOOT_ARCHITECTURE) == "aa64")
    reserve_variable_files(esp_, changes_);
  offer(loader, BootOptions::Place::First);
}

void Installer::update(const Path& file) {
  const auto installed = loader_identity(esp_.resolve(kLoaderPath));
  if (!is_tallyboot(installed)) {
    changes_.notes.emplace_back("tallyboot is not installed on the ESP.");
    return;
  }
  maintain(BootState::Unknown);
  const std::string image = read_loader(file);
  if (std::is_gt(compare_versions(*installed, identity_in(image).value_or(""))))
    return changes_.notes.push_back("The ESP has " + *installed + ", which is newer.");
  upgrade_partitions(partitions_, changes_);

  auto trial = LoaderTrial::read(esp_);
  // A trial that waits because the firmware stores nothing would wait for ever.
  const bool stands = trial && (has_trials() || trial->phase != Phase::Waiting);
  if (stands && is_same_program(esp_.resolve(kTrialLoaderPath), image))
    return changes_.notes.push_back("As before, " + trial->describe() + ".");
  const bool awaits_key = options_ != nullptr && trial && trial->phase == Phase::AwaitsKey;
  const SignedLoader loader =
      sign_loader(file, key_, awaits_key ? Enrolment::Allowed : Enrolment::Forbidden, chain_, esp_, changes_);
  if (!loader.needs_enrolment) return offer(loader, trial ? trial->place : BootOptions::Place::Keep);
  // A new request would change the password that the user has noted.
  put(kTrialLoaderPath, loader.image);
  trial->loader = identity_in(image).value_or("");
  save(*trial);
}

void Installer::offer(const SignedLoader& loader, BootOptions::Place place) {
  const bool was_installed = is_installed(partitions_);
  if (!was_installed) {
    // What still points at the missing file would start the new one untried.
    if (may_write_variables()) options_->withdraw(kOptionName);
    erase(kBootCsvPath);
  }
  const bool has_taken_over = was_installed && chain_.has_taken_over();
  const bool is_proven = has_taken_over && file_holds(esp_.resolve(kLoaderPath), loader.image);
  if (!has_trials() && !is_proven) {
    // An upgrade of the package shows only the warnings.
    auto& messages = was_installed ? changes_.warnings : changes_.notes;
    messages.emplace_back("No boot option is written, so the loader takes over without a trial.");
    if (is_shim(esp_.resolve(kRemovableLoaderPath)) &&
        (chaining_ == Chaining::Off || secure_boot_is_on(variables_)))
      messages.emplace_back("It starts only if shim's fallback program makes a boot option for it.");
  }
  if (!has_trials() || (is_proven && !loader.needs_enrolment)) {
    take_over(loader.image, place);
    return end_trial();
  }

  LoaderTrial trial;
  trial.loader = identity_in(loader.image).value_or("");
  trial.place = place;
  const auto earlier = LoaderTrial::read(esp_);
  const bool is_on_trial = earlier && earlier->phase == Phase::Armed && !loader.needs_enrolment &&
                           file_holds(esp_.resolve(kTrialLoaderPath), loader.image);
  if (is_on_trial && earlier->has_started(variables_, boot_id_)) {
    take_over(loader.image, place);
    return end_trial();
  }
  // An earlier loader's trial ends before its file is replaced, so that this one cannot inherit the result.
  if (!is_on_trial) save(trial);
  put(kTrialLoaderPath, loader.image);
  // Nothing starts this file yet. It turns the kernel hooks on.
  if (!has_taken_over) put(kLoaderPath, loader.image);
  if (changes_.is_dry_run()) {
    changes_.notes.emplace_back(loader.needs_enrolment
                                    ? "Would sign the loader, and have its key enrolled unless it is already."
                                    : "Would try the loader at the next boot.");
    return;
  }
  loader.needs_enrolment ? ask_for_enrolment(trial) : arm(trial);
  save(trial);
  if (trial.phase != Phase::AwaitsKey) changes_.notes.push_back(trial.describe() + ".");
}

void Installer::ask_for_enrolment(LoaderTrial& trial) {
  withdraw_trial_option();
  trial.phase = Phase::AwaitsKey;
  trial.boot_id = boot_id_;
  const std::string password = key_.request_enrolment(variables_);
  changes_.notes.insert(
      changes_.notes.end(),
      {"Secure Boot is on, so the loader is signed with a key of this machine's own. Enrol it once:",
       "  1. Reboot, and press a key at the console when 'Shim UEFI key management' appears.",
       "  2. Choose 'Enroll MOK', 'Continue' and 'Yes'.",
       "  3. Type the password " + password + ", and choose 'Reboot'.",
       "The present loader then boots once more. The boot after that is tallyboot's."});
}

void Installer::maintain(BootState boot) {
  const bool is_chaining = chaining_ == Chaining::On && !changes_.is_dry_run();
  if (!(may_write_variables() || is_chaining) || !is_installed(partitions_)) return;
  if (is_chaining) keep_removable_path();
  if (auto trial = LoaderTrial::read(esp_); trial && has_trials()) advance(*trial, boot);
  if (esp_.exists(kShimPath)) copy_shim();
  if (!is_chaining) keep_boot_order();
}

void Installer::advance(LoaderTrial& trial, BootState boot) {
  const auto image = read_program(esp_.resolve(kTrialLoaderPath));
  if (!image) return end_trial();
  trial.reconcile(variables_, boot_id_);
  if (boot == BootState::WentWell && trial.has_started(variables_, boot_id_)) trial.phase = Phase::Passed;
  if (trial.phase == Phase::AwaitsKey && !chain_.find_refusal(*image, "it")) trial.phase = Phase::Waiting;
  if (trial.phase == Phase::AwaitsKey && !key_.awaits_enrolment(variables_))
    trial.fail("its key was not enrolled");
  // dbx may have changed since the trial was armed.
  if (trial.phase == Phase::Waiting ||
      (trial.phase == Phase::Armed && !trial.has_started(variables_, boot_id_)))
    arm(trial);
  save(trial);
  if (trial.phase == Phase::Failed) withdraw_trial_option();
  if (trial.phase != Phase::Passed) return;
  take_over(*image, trial.place);
  end_trial();
  changes_.notes.push_back(trial.describe() + ".");
}

void Installer::arm(LoaderTrial& trial) {
  const std::string image = read_program(esp_.resolve(kTrialLoaderPath)).value_or("");
  if (const auto refusal = chain_.find_refusal(image, "it"))
    return trial.fail("Secure Boot is on, and " + refusal->cause);
  const auto next = variables_.get(var::kBootNext);
  const auto number = trial_option();
  trial.phase = Phase::Waiting;
  if (!has_bootable_entry()) {
    trial.cause = "no entry can boot; add one with 'tallyctl add-kernel', and run 'tallyctl install' again";
  } else if (next && (!number || *next != number_bytes(*number))) {
    trial.cause = "another program has asked for the next boot";
  } else {
    if (chain_.goes_through_shim(image)) copy_shim();
    // Some firmware deletes an option that BootOrder does not name, so it goes last there.
    if (options_ != nullptr)
      options_->publish({chain_.option_for(kTrialOptionName, kTrialLoaderPath)}, BootOptions::Place::Keep);
    const auto published = trial_option();
    if (!published) throw VariableRefused("the firmware did not keep the new boot option");
    store_variable(variables_, var::kBootNext, number_bytes(*published));
    trial.phase = Phase::Armed;
    trial.option = *published;
    trial.boot_id = boot_id_;
    trial.cause.clear();
  }
}

// It is safe to interrupt and to repeat.
void Installer::take_over(const std::string& image, BootOptions::Place place) {
  const bool goes_first = place == BootOptions::Place::First;
  const Path removable = esp_.resolve(kRemovableLoaderPath);
  const bool holds_removable = is_tallyboot(loader_identity(removable));
  const bool uses_shim = chain_.goes_through_shim(image);
  // The firmware itself has to accept whatever lies at the removable path.
  // Where no boot option can be written, that path is the only way in, and shim is needed only by Secure
  // Boot.
  const bool shim_stays = is_shim(removable) && (chaining_ == Chaining::Off || secure_boot_is_on(variables_));
  const bool takes_removable = (holds_removable || (goes_first && !shim_stays)) &&
                               (!uses_shim || !find_refusal(image, BootRole::DirectLoader, variables_));
  if (takes_removable && !holds_removable) {
    if (const auto other = read_program(removable)) put(kDisplacedLoaderPath, *other);
  }
  if (uses_shim) copy_shim();
  keep_previous(image);
  put(kLoaderPath, image);

  std::vector<BootOption> wanted{chain_.option_for(kOptionName, kLoaderPath)};
  const std::string_view previous =
      esp_.exists(kPreviousLoaderPath) ? kPreviousLoaderPath : kDisplacedLoaderPath;
  if (esp_.exists(previous)) wanted.push_back(chain_.option_for(kPreviousOptionName, previous));
  if (may_write_variables() && options_->publish(wanted, place))
    changes_.notes.emplace_back("Registered the firmware's boot option.");
  if (uses_shim || is_shim(removable) || esp_.exists(kBootCsvPath))
    put(kBootCsvPath, boot_csv_for(wanted.front()));
  if (takes_removable) put(kRemovableLoaderPath, image);
  if (goes_first && shim_stays) changes_.notes.push_back(removable.string() + " is shim, and stays.");
}

void Installer::keep_previous(const std::string& image) {
  const auto old = read_program(esp_.resolve(kLoaderPath));
  if (!old || *old == image || !chain_.has_taken_over()) return;
  // Without trials, two updates may come with no boot between them, and the loader to keep is still the
  // first.
  const bool has_booted = has_trials() || (variables_.get_text(var::kInfo) == identity_in(*old) &&
                                           !was_started_from(variables_, kPreviousLoaderPath));
  if (has_booted || !(esp_.exists(kPreviousLoaderPath) || esp_.exists(kDisplacedLoaderPath)))
    put(kPreviousLoaderPath, *old);
}

void Installer::end_trial() {
  withdraw_trial_option();
  erase(kTrialLoaderPath);
  erase(kLoaderTrialPath);
}

void Installer::withdraw_trial_option() {
  const auto number = changes_.is_dry_run() ? std::nullopt : trial_option();
  if (!number) return;
  if (const auto next = variables_.get(var::kBootNext); next && *next == number_bytes(*number))
    store_variable(variables_, var::kBootNext, "");
  if (options_ != nullptr) options_->withdraw(kTrialOptionName);
}

std::optional<uint16_t> Installer::trial_option() {
  if (options_ != nullptr) return options_->find(kTrialOptionName);
  return chaining_ == Chaining::On ? std::optional(kChainedTrialOption) : std::nullopt;
}

// A loader from before the variable files would ignore the request.
bool Installer::can_chain() {
  if (chaining_ == Chaining::Off) return false;
  const std::string present = read_program(esp_.resolve(kRemovableLoaderPath)).value_or("");
  return is_tallyboot(identity_in(present)) && contains(present, kVariableFilePaths.front());
}

// On such firmware, each upgrade of GRUB puts GRUB or its shim at the removable path.
void Installer::keep_removable_path() {
  const auto present = read_program(esp_.resolve(kRemovableLoaderPath));
  const bool is_grubs =
      present && (is_shim(esp_.resolve(kRemovableLoaderPath)) || contains(*present, "grub_"));
  if (!is_grubs || is_tallyboot(identity_in(*present)) || secure_boot_is_on(variables_) ||
      !has_bootable_entry())
    return;
  put(kDisplacedLoaderPath, *present);
  put(kRemovableLoaderPath, read_loader(esp_.resolve(kLoaderPath)));
  changes_.notes.emplace_back("Put tallyboot ahead of GRUB again.");
}

void Installer::copy_shim() {
  const Path source = chain_.shim_source().value_or(std::string(kShimPath));
  const Path manager = source.parent_path() / Path(kMokManagerPath).filename();
  if (const auto bytes = read_program(esp_.resolve(manager.native()))) put(kMokManagerPath, *bytes);
  if (const auto bytes = read_program(esp_.resolve(source.native()))) put(kShimPath, *bytes);
}

// grub-install puts GRUB first each time that its package is upgraded. Whatever else is ahead of us is the
// user's choice.
void Installer::keep_boot_order() {
  const auto ours = options_->find(kOptionName);
  const auto others = chain_.other_loaders();
  const auto is_grub = [](const BootChain::OtherLoader& other) { return other.is_grub; };
  const auto grub = std::find_if(others.begin(), others.end(), is_grub);
  if (!ours || grub == others.end()) return;
  const auto refusal = chain_.find_refusal(read_program(esp_.resolve(kLoaderPath)).value_or(""), "tallyboot");
  const auto ahead = chain_.loaders_ahead();
  std::vector<uint16_t> order = options_->order();
  if (std::none_of(ahead.begin(), ahead.end(), is_grub)) {
    // shim would stop at a dialog on every boot. Only a boot through shim shows which keys it knows, and
    // one through our loader has proven its key.
    const bool knows_keys = variables_.get(var::kOwnerKeys) && !was_started_from(variables_, kLoaderPath);
    if (!refusal || (refusal->kind != Refusal::Kind::Revoked && !knows_keys)) return;
    std::erase(order, grub->number);
    order.insert(std::find(order.begin(), order.end(), *ours), grub->number);
    changes_.warnings.push_back(refusal->cause + ", so GRUB now boots first");
  } else {
    if (refusal || !has_bootable_entry()) return;
    for (const auto number : {ours, options_->find(kPreviousOptionName)}) {
      if (!number) continue;
      std::erase(order, *number);
      order.insert(std::find(order.begin(), order.end(), grub->number), *number);
    }
    changes_.notes.emplace_back("Put tallyboot ahead of GRUB again.");
  }
  options_->set_order(order);
}

bool Installer::has_bootable_entry() {
  const Catalog catalog = read_catalog(partitions_.volumes(), variables_);
  return first_to_boot(catalog, partitions_.volumes(), {}) != nullptr;
}

void Installer::remove() {
  const bool was_installed = is_installed(partitions_);
  const auto successor = chain_.successor();
  const Path removable = esp_.resolve(kRemovableLoaderPath);
  if (!std::filesystem::exists(removable) || is_tallyboot(loader_identity(removable))) {
    if (const auto other = read_program(esp_.resolve(kDisplacedLoaderPath))) {
      put(kRemovableLoaderPath, *other);
    } else {
      erase(kRemovableLoaderPath);
    }
  }
  end_trial();
  if (may_write_variables()) {
    key_.withdraw_request(variables_);
    options_->withdraw(kPreviousOptionName);
    if (options_->withdraw(kOptionName)) changes_.notes.emplace_back("Removed the firmware's boot option.");
  }
  for (const std::string_view path : {kBootCsvPath, kShimPath, kMokManagerPath, kPreviousLoaderPath,
                                      kDisplacedLoaderPath, kWatchdogDefaultsPath, kLoaderPath})
    erase(path);
  if (!was_installed) return;
  changes_.notes.push_back(
      successor ? *successor + " boots next."
                : "tallyboot had replaced no other loader. Make sure that the machine has one.");
}

}  // namespace tally
