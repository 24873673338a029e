#pragma once

#include <optional>
#include <string_view>

#include "shared/catalog.hpp"

namespace tally {

// The name that blessing gives. A stem that ends like a counter gains '_', which the order passes over.
EntryName good_name(const EntryName& name);

// Changes entries' states. Each change is durable, or it throws.
class EntryEditor {
 public:
  // First repairs what an interrupted rename left.
  EntryEditor(const Volumes& volumes, Variables& variables);

  Catalog& catalog() { return catalog_; }
  // By file name, or by id with or without the suffix. Throws unless exactly one matches.
  EntryFile& find(std::string_view id);

  // These two replace a file that has the new name already.
  void mark_good(EntryFile& file);
  void mark_bad(EntryFile& file);
  void arm(EntryFile& file, const Counter& counter);

 private:
  void rename(EntryFile& file, const EntryName& name, IfTaken if_taken);

  Volumes volumes_;
  Variables& variables_;
  Catalog catalog_;
};

}  // namespace tally
