#include "test/unit/fakes.hpp"

#include <algorithm>

#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally::test {
namespace {

Failure absent() {
  return {"not found", Failure::Kind::NotFound};
}

Failure fault() {
  return {"device error"};
}

}  // namespace

void FakeVolume::add_entry(const std::string& name, const std::string& more_lines) {
  put("/linux", "kernel");
  put("/loader/entries/" + name + ".conf", "linux /linux\n" + more_lines);
}

Strings FakeVolume::entries() {
  Strings names;
  for (const DirectoryItem& item : std::vector(*list(kEntriesDirectory))) names.push_back(item.name);
  return names;
}

std::map<std::string, std::string>::iterator FakeVolume::find(std::string_view path) {
  if (const auto exact = files_.find(std::string(path)); exact != files_.end()) return exact;
  return std::find_if(files_.begin(), files_.end(),
                      [&](const auto& file) { return equal_any_case(file.first, path); });
}

Result<std::vector<DirectoryItem>> FakeVolume::list(std::string_view directory) {
  std::vector<DirectoryItem> items;
  for (const auto& [path, bytes] : files_) {
    const size_t slash = path.rfind('/');
    if (equal_any_case(path.substr(0, slash), directory)) items.push_back({path.substr(slash + 1), false});
    const size_t above = path.rfind('/', slash - 1);
    if (slash == 0 || !equal_any_case(path.substr(0, above), directory)) continue;
    const std::string name = path.substr(above + 1, slash - above - 1);
    if (items.empty() || items.back().name != name) items.push_back({name, true});
  }
  return items;
}

Result<uint64_t> FakeVolume::size_of(std::string_view path) {
  const auto file = find(path);
  if (file == files_.end()) return absent();
  return file->second.size();
}

Result<std::string> FakeVolume::read(std::string_view path, uint64_t offset, size_t length) {
  const auto file = find(path);
  if (file == files_.end()) return absent();
  return file->second.substr(std::min(offset, file->second.size()), length);
}

Status FakeVolume::write(std::string_view path, std::string_view bytes) {
  if (faults.strikes()) return fault();
  std::string& contents = exists(path) ? find(path)->second : files_[std::string(path)];
  contents.replace(0, bytes.size(), bytes);
  return Done{};
}

Status FakeVolume::rename(std::string_view from, std::string_view to) {
  if (!exists(from)) return absent();
  if (exists(to)) return Failure{"exists"};
  const std::string bytes = find(from)->second;
  for (const bool removes : {tear == Tear::Loses, tear != Tear::Loses}) {
    if (faults.strikes()) return fault();
    if (removes) files_.erase(find(from));
    if (!removes) put(std::string(to), bytes);
  }
  return Done{};
}

Status FakeVolume::remove(std::string_view path) {
  if (!exists(path)) return absent();
  if (faults.strikes()) return fault();
  files_.erase(find(path));
  return Done{};
}

std::map<std::string, std::string>& FakeVariables::place_of(const Variable& variable) {
  return variable.lifetime != Lifetime::ThisBoot ? persistent_ : this_boot_;
}

Result<std::string> FakeVariables::get(const Variable& variable) {
  const std::string& bytes = place_of(variable)[std::string(variable.name)];
  if (bytes.empty()) return absent();
  return bytes;
}

void FakeVariables::put(const Variable& variable, std::string_view bytes) {
  place_of(variable)[std::string(variable.name)] = bytes;
}

void FakeVariables::put_text(const Variable& variable, std::string_view text) {
  put(variable, to_utf16_bytes(text));
}

Status FakeVariables::store(const Variable& variable, std::string_view bytes) {
  if (variable.lifetime != Lifetime::ThisBoot && faults.strikes()) return fault();
  put(variable, bytes);
  return Done{};
}

}  // namespace tally::test
