#include "test/engine/fake_firmware.hpp"

#include "shared/bytes.hpp"
#include "shared/unicode.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/partition/boot_options.hpp"

namespace tally::test {
namespace {

// More than the head, which is written last.
constexpr size_t kImageBytes = size_t{129} * 1024;

Path file_of(const Variable& variable) {
  return concat({variable.lifetime == Lifetime::Persistent ? "/nvram/" : "/run/efivars/", variable.name});
}

Path on_esp(std::string_view path) {
  return concat({"/esp", path});
}

Failure not_found() {
  return {"not found", Failure::Kind::NotFound};
}

Status status_of(const std::function<void()>& change) {
  try {
    change();
    return Done{};
  } catch (const Error& error) {
    return Failure{error.what()};
  }
}

}  // namespace

std::string partition_image(const std::string& version) {
  std::string image = version + " ";
  while (image.size() < kImageBytes) image += image;
  return image.substr(0, kImageBytes);
}

std::vector<update::Slot> FakeFirmware::slots() {
  return {{"/dev/a", {1, 2048, 258, "7a11b007-0000-4000-8000-00000000000a"}},
          {"/dev/b", {2, 4096, 258, "7a11b007-0000-4000-8000-00000000000b"}}};
}

std::string FakeFirmware::version_in(uint32_t slot) const {
  const std::string image = files_.get(slots()[slot].device);
  if (image.front() == '\0') return "";
  std::string version = image.substr(0, image.find(' '));
  if (image != partition_image(version)) throw std::logic_error("a half-written partition can boot");
  return version;
}

std::string FakeFirmware::boot() {
  return files_.exists("/esp") ? boot_entry() : boot_partition();
}

std::string FakeFirmware::boot_entry() {
  const Catalog catalog = read_catalog(volumes(), *this);
  for (const BootForecast::Step& step :
       forecast_boot(catalog, volumes(), read_boot_preferences(catalog.config, *this)).steps) {
    files_.drop(file_of(var::kEntryOneShot));
    const EntryFile& file = step.entry->file;
    const std::string text = files_.get(on_esp(file.path()));
    if (const auto& counter = file.name.counter) {
      files_.drop(on_esp(file.path()));
      files_.put(on_esp(file.directory) / file.name.with(counter->after_try()).file_name(), text);
    }
    const std::string_view kernel =
        split(std::string_view(text).substr(text.find("linux ") + 6), '\n').front();
    std::string version = files_.get(on_esp(kernel));
    if (version == "dead") continue;
    files_.put(file_of(var::kEntrySelected), to_utf16_bytes(step.entry->id));
    return version;
  }
  throw std::logic_error("no entry boots");
}

std::string FakeFirmware::boot_partition() {
  const std::array versions{version_in(0), version_in(1)};
  const std::string numbers = files_.get(file_of(var::kBootNext)) + files_.get(file_of(var::kBootOrder));
  files_.drop(file_of(var::kBootNext));
  for (size_t at = 0; at < numbers.size(); at += 2) {
    for (const uint32_t slot : {0U, 1U}) {
      const GptPartition partition = slots()[slot].partition;
      for (const uint16_t number : BootOptions(*this, partition).numbers_for({"", kLoader, ""})) {
        if (number_bytes(number) != numbers.substr(at, 2) || versions[slot].empty() ||
            versions[slot] == "dead")
          continue;
        files_.put(file_of(var::kBootCurrent), number_bytes(number));
        files_.put(file_of(var::kDevicePartUuid), to_utf16_bytes(partition.uuid));
        return versions[slot];
      }
    }
  }
  throw std::logic_error("no partition boots");
}

Result<std::string> FakeFirmware::get(const Variable& variable) {
  std::string bytes = files_.get(file_of(variable));
  if (bytes.empty()) return not_found();
  return bytes;
}

Status FakeFirmware::store(const Variable& variable, std::string_view bytes) {
  return status_of([&] {
    files_.reach(file_of(variable));
    files_.drop(file_of(variable));
    if (!bytes.empty()) files_.put(file_of(variable), std::string(bytes));
  });
}

Result<std::vector<DirectoryItem>> FakeFirmware::list(std::string_view directory) {
  std::vector<DirectoryItem> items;
  for (const Path& path : files_.list(on_esp(directory))) items.push_back({path.filename(), false});
  return items;
}

Result<uint64_t> FakeFirmware::size_of(std::string_view path) {
  if (const auto size = files_.size_of(on_esp(path))) return *size;
  return not_found();
}

Result<std::string> FakeFirmware::read(std::string_view path, uint64_t offset, size_t length) {
  if (!exists(path)) return not_found();
  const std::string bytes = files_.get(on_esp(path));
  return bytes.substr(std::min(offset, bytes.size()), length);
}

Status FakeFirmware::write(std::string_view path, std::string_view bytes) {
  return status_of([&] {
    const std::string whole = files_.get(on_esp(path)).replace(0, bytes.size(), bytes);
    files_.reach(on_esp(path));
    if (whole.size() - files_.get(on_esp(path)).size() > files_.space("/esp").free_bytes)
      throw Error("No space left on device");
    files_.put(on_esp(path), whole);
  });
}

Status FakeFirmware::rename(std::string_view from, std::string_view to) {
  if (exists(to)) return Failure{"exists"};
  return status_of([&] {
    files_.rename(on_esp(from), on_esp(to));
    files_.sync(on_esp(to).parent_path());
  });
}

Status FakeFirmware::remove(std::string_view path) {
  return status_of([&] { files_.erase(on_esp(path)); });
}

}  // namespace tally::test
