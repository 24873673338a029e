#pragma once

#include <optional>
#include <string_view>

#include "shared/catalog.hpp"

namespace tally {

// Returns the name that blessing gives. A stem that ends like a counter gains '_', which the order ignores.
EntryName good_name(const EntryName& name);

// Changes entries' states. Each change is durable, or it throws.
class EntryEditor {
 public:
  // Repairs what an interrupted rename left, and then reads the entries.
  EntryEditor(const Volumes& volumes, Variables& variables);

  Catalog& catalog() { return catalog_; }
  // Finds an entry by its file name, or by its id with or without the suffix. It throws unless exactly one
  // matches.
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
