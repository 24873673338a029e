// RAUC's slots, as entries: a slot's bootname is its entry's id, without the suffix. No EFI variable is
// written.
#pragma once

#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/partition/partitions.hpp"

namespace tally {

std::string current_slot(Variables& variables);
// Returns the name as its entry's file spells it. The loader reports it in lower case, and RAUC minds the
// case.
std::string spell_slot(const std::string& name, const Volumes& volumes, Variables& variables);
// Returns the slot that an ordinary boot starts.
std::string primary_slot(const Volumes& volumes, Variables& variables);
// Puts the slot on trial, unless it is running and good, and has loader.conf prefer it. If it throws, nothing
// has changed.
void make_primary_slot(BootPartitions& partitions, Variables& variables, const std::string& name,
                       uint32_t tries);

}  // namespace tally
