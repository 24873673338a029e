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
  Preferred,
  Default,
  TopOfOrder,
  SameOs,
  OtherKernel,
  OtherProgram,
  LastResort
};

// A stable word, for JSON and the loader's report.
std::string_view reason_name(Reason reason);
std::string_view describe(Reason reason);

// A pattern that asks for an entry.
struct Wish {
  Reason reason;
  std::string pattern;
  std::string_view source;  // the variable or file that holds it
};

// Strongest first: one-shot, preferred, default; each variable before loader.conf. Resolves @saved.
std::vector<Wish> read_wishes(const Config& config, Variables& variables);

struct Candidate {
  size_t entry;  // index into the catalog's entries
  Reason reason;
};

// No entry appears twice.
std::vector<Candidate> make_plan(const Catalog& catalog, std::span<const Wish> wishes);

}  // namespace tally
