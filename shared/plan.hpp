// The boot plan: which entries the loader tries, in which order, and why.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "shared/catalog.hpp"
#include "shared/variables.hpp"

namespace tally {

enum class Reason {
  Resume,
  Menu,
  OneShot,
  SysFail,
  Preferred,
  Default,
  TopOfOrder,
  SameOs,
  OtherKernel,
  OtherProgram,
  LastResort
};

// Returns the reason's stable word, for JSON and the loader's report.
std::string_view reason_name(Reason reason);
std::string_view describe(Reason reason);

// A request, from an EFI variable or from loader.conf, to boot the entries that match a pattern.
struct BootPreference {
  Reason reason;
  std::string pattern;
  std::string_view source;  // the variable or file that holds it
};

// Returns the preferences, strongest first: one-shot, the entry for a failed firmware update, preferred and
// default, each variable before loader.conf. It resolves @saved.
std::vector<BootPreference> read_boot_preferences(const Config& config, Variables& variables);

struct Candidate {
  size_t entry;  // index into the catalog's entries
  Reason reason;
};

// Returns the entries in the order in which the loader tries them. No entry appears twice.
std::vector<Candidate> make_plan(const Catalog& catalog, std::span<const BootPreference> preferences);

}  // namespace tally
