#include "userspace/trial/expectations/survey.hpp"

#include "shared/registry.hpp"
#include "userspace/trial/expectations/stamps.hpp"

namespace tally {

// A cause names what was lost in this order.
// clang-format off
constexpr std::array kExpectationKinds{
    TALLYBOOT_EXTERN(const ExpectationKind, kLinkKind),
    TALLYBOOT_EXTERN(const ExpectationKind, kRouteKind),
    TALLYBOOT_EXTERN(const ExpectationKind, kMountKind),
    TALLYBOOT_EXTERN(const ExpectationKind, kPortKind),
    TALLYBOOT_EXTERN(const ExpectationKind, kServiceKind),
};
// clang-format on

namespace {

const ExpectationKind* expectation_kind(const Expectation& expectation) {
  const auto* const found = std::ranges::find(kExpectationKinds, expectation.kind, &ExpectationKind::word);
  return found == kExpectationKinds.end() ? nullptr : *found;
}

}  // namespace

Finding holds(const Expectation& expectation) {
  return {expectation.name, CheckStatus::Passing, expectation.text};
}

Finding is_given_up(const Expectation& expectation, std::string_view how) {
  return {expectation.name, CheckStatus::Warning,
          format_text("{} is no longer expected: {}", expectation.name, how)};
}

Finding is_unmet(const Expectation& expectation, std::string detail, Origin origin) {
  Finding finding{expectation.name, CheckStatus::Failing, std::move(detail)};
  finding.origin = origin;
  return finding;
}

const std::vector<Expectation>& Survey::observe(const ExpectationKind& kind) {
  if (const auto known = observed_.find(kind.word); known != observed_.end()) return known->second;
  std::vector<Expectation> found = kind.observe(*this);
  for (Expectation& expectation : found) expectation.kind = kind.word;
  return observed_[kind.word] = std::move(found);
}

std::vector<Expectation> Survey::observe_all() {
  std::vector<Expectation> all;
  for (const ExpectationKind* kind : kExpectationKinds)
    std::ranges::copy(observe(*kind), std::back_inserter(all));
  return all;
}

Finding Survey::check(const Expectation& expectation) {
  const ExpectationKind* kind = expectation_kind(expectation);
  return kind != nullptr ? kind->check(expectation, *this) : holds(expectation);
}

const std::string& Survey::stamps() {
  if (!stamps_) stamps_ = stamp_settings(machine.root);
  return *stamps_;
}

Strings Survey::changes_to(const Expectation& expectation) {
  if (!changes_) changes_ = record.stamps.empty() ? Strings() : changed_settings(record.stamps, stamps());
  const ExpectationKind* kind = expectation_kind(expectation);
  Strings found;
  std::ranges::copy_if(*changes_, std::back_inserter(found), [&](const std::string& setting) {
    return kind != nullptr && kind->depends_on(expectation, setting);
  });
  return found;
}

Strings Survey::edits_of(const Expectation& expectation) {
  const Strings changes = changes_to(expectation);
  // What the package manager has changed replaces what the administrator had.
  if (record.phase == ChangePhase::Running) return changes.empty() ? expectation.edits : Strings();
  std::set<std::string> all(changes.begin(), changes.end());
  all.insert(expectation.edits.begin(), expectation.edits.end());
  return {all.begin(), all.end()};
}

Strings Survey::missing_files(const Expectation& expectation) const {
  Strings missing;
  std::ranges::copy_if(expectation.files, std::back_inserter(missing), [&](const std::string& file) {
    std::error_code error;
    return !std::filesystem::exists(in_root(file), error) && !error;
  });
  return missing;
}

const std::vector<Link>& Survey::links() {
  if (!links_) links_ = machine.probe.links();
  return *links_;
}

const std::vector<Listener>& Survey::listeners() {
  if (!listeners_) listeners_ = machine.probe.listeners();
  return *listeners_;
}

std::optional<Strings> Survey::boot_chain(const std::string& unit) {
  if (const auto known = chains_.find(unit); known != chains_.end()) return known->second;
  return boot_chain(unit, machine.systemd.dependencies_of(unit, Dependency::WantedBy));
}

std::optional<Strings> Survey::boot_chain(const std::string& unit, const Strings& wanted_by) {
  ServiceManager& systemd = machine.systemd;
  if (chains_.empty()) chains_[systemd.id_of(systemd.boot_target())] = Strings{"default.target"};
  // The empty result also ends a cycle.
  if (const auto [known, is_new] = chains_.try_emplace(unit); !is_new) return known->second;
  const auto through = [&](const Strings& parents, std::string_view links) -> std::optional<Strings> {
    for (const std::string& parent : parents) {
      // `enable --runtime` lasts for one boot.
      if (is_symlink(in_root(concat({"run/systemd/system/", parent, links, unit})))) continue;
      std::optional<Strings> chain = boot_chain(parent);
      if (!chain) continue;
      chain->push_back(parent);
      return chain;
    }
    return std::nullopt;
  };
  std::optional<Strings> chain = through(wanted_by, ".wants/");
  for (const Dependency kind : {Dependency::RequiredBy, Dependency::BoundBy}) {
    if (!chain) chain = through(systemd.dependencies_of(unit, kind), ".requires/");
  }
  return chains_[unit] = chain;
}

}  // namespace tally
