// What the loader and tallyctl read: the boot partitions, the firmware's tables and its variables.
#include <set>

#include "shared/bytes.hpp"
#include "shared/devicetree.hpp"
#include "shared/gpt.hpp"
#include "shared/order.hpp"
#include "shared/plan.hpp"
#include "shared/report.hpp"
#include "shared/smbios.hpp"
#include "shared/text.hpp"
#include "shared/titles.hpp"
#include "shared/uki.hpp"
#include "shared/unicode.hpp"
#include "shared/variable_files.hpp"
#include "shared/version.hpp"
#include "shared/watchdog/drivers.hpp"
#include "shared/watchdog/watchdog.hpp"
#include "shared/watchdog/wdat_table.hpp"
#include "test/fuzz/targets.hpp"
#include "test/unit/fake_board.hpp"
#include "test/unit/fakes.hpp"
#include "userspace/base/shell_words.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/loader/loader_trial.hpp"
#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/esp/secure_boot/signature_list.hpp"

namespace tally::fuzz {
namespace {

using test::FakeStorage;

// Whatever was read, the order holds, no entry is planned twice, and a good kernel is never left out.
void check_plan(FakeStorage& storage) {
  const Catalog catalog = read_full_catalog(storage.volumes(), storage.variables);
  std::set<size_t> planned;
  for (const Candidate& candidate :
       make_plan(catalog, read_boot_preferences(catalog.config, storage.variables)))
    promise(candidate.entry < catalog.entries.size() && planned.insert(candidate.entry).second);
  for (size_t i = 0; i < catalog.entries.size(); ++i) {
    const Entry& entry = catalog.entries[i];
    if (entry.kind == EntryKind::Automatic) continue;
    promise(i == 0 || !comes_before(entry, catalog.entries[i - 1]));
    promise(!entry.is_kernel() || entry.only_on_request() || planned.contains(i));
  }
  for (const std::string& title : shown_titles(catalog.entries)) promise(is_utf8(printable(title)));
  for (const Problem& problem : catalog.esp_problems)
    promise(!problem.path.empty() && !problem.message.empty());
}

FakeStorage with_usual_entries() {
  FakeStorage storage;
  for (const char* name : {"a", "b+2-1", "c+0-3"}) storage.esp.add_entry(name);
  return storage;
}

}  // namespace

// Files, each after a 0x1C byte, and each with its name on its first line.
void entries(std::string_view bytes) {
  FakeStorage storage;
  for (const std::string_view file : split(bytes, '\x1C')) {
    const std::string_view name = file.substr(0, file.find('\n'));
    storage.esp.put(concat({kEntriesDirectory, "/", name, ".conf"}),
                    std::string(file.substr(std::min(name.size() + 1, file.size()))));
  }
  check_plan(storage);
}

// The same bytes are also read as a script, and as the rows of a loader's trial.
void loader_conf(std::string_view bytes) {
  FakeStorage storage = with_usual_entries();
  for (const std::string_view path : {kLoaderConfPath, kTallybootConfPath})
    storage.esp.put(std::string(path), std::string(bytes));
  const auto watchdog = storage.catalog().config.watchdog_seconds;
  promise(!watchdog || (watchdog >= kMinWatchdogSeconds && watchdog <= kMaxWatchdogSeconds));
  check_plan(storage);

  for (const ShellWord& word : split_shell_words(bytes))
    promise(word.kind != ShellWord::Kind::Operator || word.text.size() == 1);
  const LoaderTrial trial =
      LoaderTrial::parse(concat({"tallyboot-loader-trial\t1\n", bytes, "\nphase\tfailed\n"}));
  promise(LoaderTrial::parse(trial.serialize()).phase == trial.phase);
}

// A file name on each line. The whole is also read as the note of a rename.
void counters(std::string_view bytes) {
  std::string_view before;
  for (const std::string_view text : split(bytes, '\n')) {
    const EntryName name = EntryName::parse(text);
    promise(name.file_name() == text);
    promise(std::is_lt(compare_versions(before, text)) == std::is_gt(compare_versions(text, before)));
    before = text;
    if (!name.counter) continue;
    const EntryName next = EntryName::parse(name.with(name.counter->after_try()).file_name());
    promise(next.stem == name.stem && next.counter &&
            next.counter->left == std::max(name.counter->left, 1U) - 1);
    promise(!name.counter->done_width || next.file_name().size() == text.size());
  }
  FakeStorage storage = with_usual_entries();
  storage.esp.put(std::string(kRenameNotePath), std::string(bytes));
  if (const auto note = pending_rename(storage.esp); note && repair(storage.esp, *note))
    promise(!pending_rename(storage.esp));
}

void pe_sections(std::string_view bytes) {
  FakeStorage storage;
  storage.esp.put(concat({kUkiDirectory, "/a+3.efi"}), std::string(bytes));
  const Catalog catalog = storage.catalog();
  promise(catalog.entries.size() <= kMaxProfiles && catalog.entries.empty() != catalog.rejected.empty());
  if (!catalog.entries.empty())
    promise(!contains(built_in_options(storage.esp, catalog.entries.back()), "\n"));

  const Authenticode program(bytes);
  promise(program.section(".sbat").size() <= bytes.size());
  promise(program.is_signed() || program.certificate_digests().empty());
}

// A header in 512 bytes, and then its table. The header's checksum is put right, or no change would pass.
void gpt(std::string_view bytes) {
  constexpr size_t kChecksumOffset = 16;
  std::string block(bytes.substr(0, 512));
  if (block.size() >= kChecksumOffset + sizeof(uint32_t)) {
    const auto put = [&](uint32_t sum) { block.replace(kChecksumOffset, sizeof sum, number_bytes(sum)); };
    put(0);
    put(crc32(block.substr(0, read_number<uint32_t>(block, 12))));
  }
  const auto header = GptHeader::parse(block);
  if (!header) return;
  const std::string_view table = bytes.substr(block.size(), header->table_bytes);
  promise(!header->describes(table) || table.size() % header->entry_bytes == 0);
  if (const auto uuid = header->find(table, kXbootldrType)) promise(uuid->size() == kXbootldrType.size());
}

// A tree, and right behind it an overlay.
void devicetree(std::string_view bytes) {
  auto tree = Devicetree::parse(bytes);
  if (!tree) return;
  const std::string flat = tree->flatten();
  promise(Devicetree::parse(flat)->flatten() == flat);
  if (tree->apply_overlay(bytes.substr(read_cell(bytes, 4)))) promise(read_cell(tree->flatten(), 4) > 0);
}

// The same bytes are also read as the tables that name the other watchdogs.
void acpi(std::string_view bytes) {
  test::FakeBoard board;
  board.acpi["GTDT"] = board.smbios = bytes;
  promise(!watchdog_driver_named("sbsa")->find(board) || bytes.size() >= 92);
  promise(!watchdog_driver_named("ipmi")->find(board) ||
          !smbios_structures(bytes, SmbiosType::IpmiDevice).empty());
  promise(!contains(oem_string(bytes, ""), std::string_view("\0", 1)));

  const auto table = WdatTable::parse(bytes);
  if (!table) return;
  for (const uint32_t seconds : {kMinWatchdogSeconds, kMaxWatchdogSeconds}) {
    const uint32_t count = table->count_for(seconds);
    promise(count >= table->min_count && count <= table->max_count);
    for (const WdatWrite& write : table->writes)
      promise((write.apply(0, count) & ~(uint64_t{write.mask} << write.shift)) == 0);
  }
}

// The same bytes in every variable that is parsed.
void efi_variables(std::string_view bytes) {
  FakeStorage storage = with_usual_entries();
  for (const Variable& variable :
       {var::kCounters, var::kEntries, var::kEntryOneShot, var::kEntryDefault, var::kBootOrder,
        Variable{"Boot0000", Lifetime::Persistent, Vendor::Global}})
    storage.variables.put(variable, bytes);
  check_plan(storage);
  if (const auto timeout = Timeout::parse(from_utf16_bytes(bytes)))
    promise(Timeout::parse(timeout->text()) == timeout);
  if (const auto report = Report::parse(bytes)) promise(Report::parse(report->serialize()).has_value());

  storage.esp.put(std::string(kVariableFilePaths.front()), std::string(bytes));
  if (VariableFiles(storage.esp, storage.variables).set(var::kVerdict, "x"))
    promise(*VariableFiles(storage.esp, storage.variables).get(var::kVerdict) == "x");

  SignatureList list;
  list.add(bytes);
  promise(list.certificates.size() + list.image_digests.size() <= bytes.size() / 16);

  storage.variables.put(var::kBootCurrent, number_bytes(uint16_t{0}));
  BootOptions options(storage.variables, {1, 0, 0, std::string(kEspType)});
  promise(options.order().size() == bytes.size() / 2 && is_utf8(options.current_file().value_or("")));
}

}  // namespace tally::fuzz
