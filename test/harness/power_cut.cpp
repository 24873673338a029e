#include "test/harness/power_cut.hpp"

#include <algorithm>
#include <utility>

#include "shared/bytes.hpp"
#include "shared/counter.hpp"
#include "shared/text.hpp"
#include "shared/variable_files.hpp"
#include "test/harness/bench.hpp"

namespace tally::test {
namespace {

// All that a layout uses lies within this much of its partition.
constexpr size_t kUsedBytes = 3 * kMebibyte / 2;
constexpr size_t kStatesPerBoot = 64;

bool has_fallback(size_t layout) {
  return layout >= PowerCuts::kAlignments;
}

struct SectorWrite {
  uint64_t offset;
  std::string bytes;
};

// The format of Linux's dm-log-writes: a superblock, then for each request a header sector and its data.
std::vector<SectorWrite> read_log(const Path& path) {
  constexpr uint64_t kDiscard = 4;
  const std::string log = read(path);
  std::vector<SectorWrite> writes;
  size_t position = kSectorBytes;
  for (auto requests = read_number<uint64_t>(log, 16); requests > 0; --requests) {
    const auto first = read_number<uint64_t>(log, position);
    const bool has_data = (read_number<uint64_t>(log, position + 16) & kDiscard) == 0;
    const uint64_t count = has_data ? read_number<uint64_t>(log, position + 8) : 0;
    position += kSectorBytes;
    for (uint64_t i = 0; i < count; ++i, position += kSectorBytes) {
      writes.push_back({(first + i) * kSectorBytes, log.substr(position, kSectorBytes)});
    }
  }
  return writes;
}

// The stand-in returns, so the loader starts every entry that it can, and one machine serves many partitions.
std::string run_every_loader(FirmwareMake firmware, const Disk& disk, const std::optional<Path>& log,
                             size_t times = 1) {
  Bench bench;
  if (firmware == FirmwareMake::UBoot) bench.use_aarch64(firmware);
  std::string settings;
  for (size_t i = 0; i < times; ++i) settings += "volumes all\n";
  bench.add_quirks(settings);
  Hardware hardware = bench.hardware;
  // The firmware keeps a large cache for each partition.
  hardware.memory_mebibytes = 768;
  hardware.add_disk(bench.disk.image());
  log ? hardware.add_logged_disk(disk.image(), *log) : hardware.add_disk(disk.image());
  Qemu machine(hardware, bench.workspace.path());
  machine.await_power_off();
  return machine.console().transcript();
}

std::optional<uint32_t> tries_done_in(std::string_view output) {
  constexpr std::string_view kRow = "counted esp ";
  const size_t start = output.find(kRow);
  if (start == std::string_view::npos) return std::nullopt;
  return EntryName::parse(split(output.substr(start + kRow.size()), ' ').front()).counter.value().done;
}

std::string_view output_of(std::string_view console, size_t partition) {
  const size_t start = console.find("volume " + Disk::uuid_of(partition));
  if (start == std::string_view::npos) return "";
  return console.substr(start, console.find("end of volume", start) - start);
}

}  // namespace

std::string PowerCuts::Result::summary(const std::string& operation) const {
  return concat({"note: power cuts while ", operation, ": ", decimal(states), " states tried in ",
                 decimal(kLayouts), " layouts, ", decimal(torn), " torn and repaired, ",
                 decimal(faults.size()), " faulty\n"});
}

PowerCuts::PowerCuts(const std::string& counter, FirmwareMake firmware) : firmware_(firmware) {
  const bool is_u_boot = firmware == FirmwareMake::UBoot;
  const Processor processor = is_u_boot ? Processor::Aarch64 : Processor::X64;
  disk_.create(std::vector(kLayouts, kEspType));
  std::filesystem::create_directory(workspace_ / "installed");
  must_run({project_path("build/bin/tallyctl"), "install", "--esp-path", workspace_ / "installed"});

  disk_.format(0);
  const Fat first = disk_.partition(0);
  first.copy(installed_path(processor), loader_file(processor));
  first.copy("/loader/renaming", workspace_ / "installed/loader/renaming");
  first.put("/loader/loader.conf", "timeout menu-disabled\nauto-entries no\n");
  first.copy("/linux", stand_in_file(processor));
  first.make_directory("/loader/entries");
  const std::string common = disk_.read_raw(0, kUsedBytes);

  for (size_t layout = 0; layout < kLayouts; ++layout) {
    disk_.write_raw(layout, common);
    const Fat fat = disk_.partition(layout);
    // An upper-case 8.3 name takes one slot.
    for (size_t slot = 0; slot < layout % kAlignments; ++slot)
      fat.put((is_u_boot ? "/loader/PAD" : "/loader/entries/PAD") + decimal(slot), "");
    for (const std::string_view path : kVariableFilePaths) {
      if (is_u_boot) fat.put(std::string(path), VariableFiles::empty_file());
    }
    fat.put(concat({"/loader/entries/", kStem, counter, ".conf"}),
            "linux /linux\noptions stand-in=error new\n");
    if (has_fallback(layout))
      fat.put("/loader/entries/0-old.conf", "linux /linux\noptions stand-in=error old\n");
    originals_.push_back(disk_.read_raw(layout, kUsedBytes));
  }
}

void PowerCuts::run_loader(size_t times) const {
  run_every_loader(firmware_, disk_, log(), times);
}

PowerCuts::Result PowerCuts::replay() const {
  Result result;
  Strings current = originals_;
  std::vector<size_t> written(kLayouts);
  std::vector<State> states;
  for (const SectorWrite& write : read_log(log())) {
    const size_t layout = disk_.index_at(write.offset);
    const size_t offset = write.offset - disk_.offset_of(layout);
    if (offset >= kUsedBytes) throw std::runtime_error("a write lies outside what is replayed");
    if (current.at(layout).compare(offset, kSectorBytes, write.bytes) == 0) continue;
    current[layout].replace(offset, kSectorBytes, write.bytes);
    states.push_back({layout, ++written[layout], current[layout]});
    if (states.size() == kStatesPerBoot) boot_batch(states, result);
  }
  if (!states.empty()) boot_batch(states, result);
  if (std::count(written.begin(), written.end(), 0) != 0)
    throw std::runtime_error("a layout was never written to");
  return result;
}

void PowerCuts::boot_batch(std::vector<State>& states, Result& result) const {
  const Disk batch(workspace_ / "states.img");
  batch.create(std::vector(states.size(), kEspType));
  for (size_t i = 0; i < states.size(); ++i) batch.write_raw(i, states[i].bytes);
  const std::string console = run_every_loader(firmware_, batch, std::nullopt);

  for (size_t i = 0; i < states.size(); ++i) {
    const std::string_view output = output_of(console, i);
    Strings started;
    for (const Sighting& kernel : Sighting::all_in(output))
      started.emplace_back(split(kernel.options, ' ').back());
    uint32_t& highest = result.tries_done[states[i].layout];
    const uint32_t done = tries_done_in(output).value_or(highest);
    const bool has_lost_a_try = done < std::exchange(highest, std::max(highest, done));
    // The entry starts exactly once, so it is neither lost nor doubled.
    if (has_lost_a_try ||
        started != (has_fallback(states[i].layout) ? Strings{"new", "old"} : Strings{"new"})) {
      result.faults.push_back(concat({"layout ", decimal(states[i].layout), " after ",
                                      decimal(states[i].sectors_written), " sectors:\n", output}));
    }
    if (contains(output, "; repaired")) ++result.torn;
  }
  result.states += std::exchange(states, {}).size();
}

}  // namespace tally::test
