#include "shared/variable_files.hpp"

#include "shared/bytes.hpp"
#include "shared/table.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr TableFormat kVariablesFormat{"tallyboot-variables", "1"};
// U-Boot cuts a file off where a write ends, so each write is at least this long.
constexpr size_t kVariableFileBytes = 8192;
constexpr size_t kMaxVariableFileBytes = size_t{64} * 1024;

std::string copy_checksum(std::string_view generation, std::string_view records) {
  return hexadecimal(crc32(concat({generation, records})), 8);
}

std::string copy_text(uint32_t generation, std::string_view records) {
  std::string text = kVariablesFormat.header();
  const std::string number = decimal(generation);
  append_row(text, {"copy", number, decimal(records.size()), copy_checksum(number, records)});
  text += records;
  if (text.size() < kVariableFileBytes) text.resize(kVariableFileBytes, '\n');
  return text;
}

// Removes the first line from the text, and returns its fields.
Row take_row(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(text.size(), line.size() + 1));
  return split(line, '\t');
}

}  // namespace

VariableFiles::VariableFiles(Volume& esp, Variables& firmware) : esp_(esp), firmware_(firmware) {
  for (size_t index = 0; index < kVariableFilePaths.size(); ++index) read_copy(index);
}

// The system token is worth something only where a copy of the disk does not have it.
bool VariableFiles::belongs_in_files(const Variable& variable) {
  const bool is_a_loaders =
      variable.vendor == Vendor::LoaderInterface || variable.vendor == Vendor::Tallyboot;
  return variable.lifetime == Lifetime::Persistent && variable.name != var::kSystemToken.name &&
         (is_a_loaders || variable.name == var::kBootNext.name);
}

std::string VariableFiles::empty_file() {
  return copy_text(0, "");
}

void VariableFiles::read_copy(size_t index) {
  const auto text = esp_.read(kVariableFilePaths[index], 0, kMaxVariableFileBytes);
  // A file that cannot be read counts as damaged, and is the next to be overwritten.
  std::string_view rest = text ? std::string_view(*text) : "";
  const Row header = take_row(rest);
  if (header[0] != kVariablesFormat.name || header.size() < 2) return;
  if (header[1] != kVariablesFormat.version) {
    obstacle_ = Failure{concat({kVariableFilePaths[index], " was written by a newer tallyboot"})};
    return;
  }
  const Row copy = take_row(rest);
  if (copy.size() < 4) return;
  rest = rest.substr(0, parse_decimal(copy[2]).value_or(0));
  const uint32_t generation = parse_decimal(copy[1]).value_or(0);
  if (copy[3] != copy_checksum(copy[1], rest) || generation < generation_) return;

  generation_ = generation;
  older_file_ = 1 - index;
  stored_.clear();
  while (!rest.empty()) {
    const Row record = take_row(rest);
    const std::string_view bytes = rest.substr(0, parse_decimal(record.back()).value_or(0));
    stored_.push_back({std::string(record.front()), std::string(bytes)});
    rest.remove_prefix(bytes.size());
  }
}

Result<std::string> VariableFiles::get(const Variable& variable) {
  if (!belongs_in_files(variable)) return firmware_.get(variable);
  for (const Stored& each : stored_) {
    if (each.name == variable.name && !each.bytes.empty()) return each.bytes;
  }
  return Failure{"not found", Failure::Kind::NotFound};
}

Status VariableFiles::store(const Variable& variable, std::string_view bytes) {
  if (!belongs_in_files(variable)) return firmware_.set(variable, bytes);
  if (obstacle_) return *obstacle_;
  std::string records;
  const auto add = [&records](std::string_view name, std::string_view value) {
    if (value.empty()) return;
    append_row(records, {name, decimal(value.size())});
    records += value;
  };
  for (const Stored& each : stored_) {
    if (each.name != variable.name) add(each.name, each.bytes);
  }
  add(variable.name, bytes);

  const std::string text = copy_text(generation_ + 1, records);
  const size_t index = older_file_;
  Status written = Failure{"it is full"};
  if (text.size() <= kMaxVariableFileBytes) written = esp_.write(kVariableFilePaths[index], text);
  if (written) read_copy(index);
  if (written && older_file_ == index) written = Failure{"it does not read back"};
  return written ? written : Failure{concat({kVariableFilePaths[index], ": ", written.cause()})};
}

}  // namespace tally
