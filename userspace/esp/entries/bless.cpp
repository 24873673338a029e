#include "userspace/esp/entries/bless.hpp"

#include <algorithm>

#include "userspace/base/error.hpp"
#include "userspace/esp/entries/entry_editor.hpp"

namespace tally {
namespace {

// How surely a file is the one that was booted. The surest comes first.
enum class MatchQuality { SamePath, SameName, MarkedBad, Blessed, None };

MatchQuality match_quality(const BootedTry& booted, const EntryFile& file) {
  if (booted.partition && booted.partition != file.partition) return MatchQuality::None;
  if (!equal_any_case(booted.path.substr(0, booted.path.rfind('/')), file.directory))
    return MatchQuality::None;
  const bool same_name = equal_any_case(file.name.file_name(), booted.name.file_name());
  // A file with neither the name nor a record in NVRAM is a later one, which has not been tried.
  if (equal_any_case(file.path(), booted.path) && (same_name || file.counted_in_nvram()))
    return MatchQuality::SamePath;
  if (same_name) return MatchQuality::SameName;
  if (file.name.state() == EntryState::Bad && equal_any_case(file.name.id(), booted.name.id()) &&
      file.name.counter->done == booted.name.counter->done) {
    return MatchQuality::MarkedBad;
  }
  // Otherwise it is the earlier good entry of this id, and the booted file has been removed.
  if (booted.checksum && booted.checksum != file.checksum) return MatchQuality::None;
  return equal_any_case(file.name.file_name(), good_name(booted.name).file_name()) ? MatchQuality::Blessed
                                                                                   : MatchQuality::None;
}

EntryFile& require_file(const BootedTry& booted, Catalog& catalog) {
  EntryFile* file = booted.locate(catalog);
  if (file == nullptr) {
    throw Error(
        ErrorCode::NoSuchEntry,
        format_text(
            "the booted entry {} is not on the boot partition; if it was replaced, reboot to try the new one",
            booted.path));
  }
  return *file;
}

}  // namespace

std::optional<Report> read_report(Variables& variables) {
  const auto text = variables.get(var::kReport);
  return text ? Report::parse(*text) : std::nullopt;
}

std::optional<BootedTry> BootedTry::read(Variables& variables) {
  const auto bytes = variables.get(var::kBootCountPath);
  if (bytes.not_found()) return std::nullopt;
  require(bytes, format_text("cannot read {}", var::kBootCountPath.name));
  const std::string path = replace_all(variables.get_text(var::kBootCountPath).value_or(""), '\\', '/');
  BootedTry booted{std::nullopt, path, EntryName::parse(split(path, '/').back())};
  // If the try was counted in NVRAM, the name on the disk is not the one that was booted.
  if (const auto report = read_report(variables); report && report->counted) {
    booted.partition = report->counted->partition;
    booted.name = report->counted->name;
    booted.checksum = report->counted->checksum;
  }
  if (!path.starts_with('/') || !booted.name.counter) {
    throw Error(format_text("{} holds '{}', which is not the path of a counted entry",
                            var::kBootCountPath.name, path));
  }
  return booted;
}

EntryFile* BootedTry::locate(Catalog& catalog) const {
  EntryFile* best = nullptr;
  MatchQuality best_likeness = MatchQuality::None;
  for (EntryFile* file : catalog.files()) {
    if (const MatchQuality found = match_quality(*this, *file); found < best_likeness) {
      best = file;
      best_likeness = found;
    }
  }
  return best;
}

std::string_view bless_word(BlessState state) {
  switch (state) {
    case BlessState::Clean: return "clean";
    case BlessState::Indeterminate: return "indeterminate";
    case BlessState::Dirty: return "dirty";
    case BlessState::Good: return "good";
    case BlessState::Bad: return "bad";
  }
  __builtin_unreachable();
}

BlessState bless_state(Catalog& catalog, Variables& variables) {
  const auto booted = BootedTry::read(variables);
  if (!booted) return BlessState::Clean;
  // An entry that has been put on trial again since it booted awaits another boot.
  const auto is_armed_again = [&](const Entry& entry) {
    return entry.file.checksum == booted->checksum && equal_any_case(entry.id, booted->name.id());
  };
  if (booted->locate(catalog) == nullptr &&
      std::any_of(catalog.entries.begin(), catalog.entries.end(), is_armed_again))
    return BlessState::Indeterminate;
  const EntryName& name = require_file(*booted, catalog).name;
  switch (name.state()) {
    case EntryState::Good: return BlessState::Good;
    case EntryState::OnTrial: return BlessState::Indeterminate;
    case EntryState::Bad: return name.counter == booted->name.counter ? BlessState::Dirty : BlessState::Bad;
  }
  __builtin_unreachable();
}

EntryName bless(const Volumes& volumes, Variables& variables, EntryState state) {
  const auto booted = BootedTry::read(variables);
  if (!booted)
    throw Error(ErrorCode::NotATrial,
                "this boot is not a trial; 'tallyctl mark' and 'tallyctl arm' change any entry");
  EntryEditor editor(volumes, variables);
  EntryFile& file = require_file(*booted, editor.catalog());
  switch (state) {
    case EntryState::Good: editor.mark_good(file); break;
    case EntryState::Bad:
      // The counter comes from the booted name, so that the tries done survive an earlier blessing.
      if (file.name.state() == EntryState::Good) editor.arm(file, booted->name.counter->exhausted());
      editor.mark_bad(file);
      break;
    case EntryState::OnTrial:
      if (booted->name.state() == EntryState::Bad) {
        throw Error(
            format_text("this was the last try; 'tallyctl arm {}' gives it new ones", booted->name.id()));
      }
      editor.arm(file, *booted->name.counter);
      break;
  }
  return file.name;
}

}  // namespace tally
