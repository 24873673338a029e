#include "userspace/publish/image_recipe.hpp"

#include "shared/unicode.hpp"
#include "userspace/publish/bundler.hpp"
#include "userspace/update/root/root_fields.hpp"

namespace tally::update {
namespace {

// FAT32 needs this much.
constexpr uint64_t kSmallestPartition = 34 * kImageMebibyte;
constexpr uint64_t kLargestPartition = kImageMebibyte * 1024 * 1024;
// The kernel takes 2048 bytes, and the image's own options and those of a trial need room too.
constexpr size_t kMaxImageOptionsBytes = 1536;

uint64_t partition_size(const Toml& value) {
  const std::string text = value.is_text() ? lower_case(value.text()) : "";
  const size_t digits = std::min(text.find_first_not_of("0123456789"), text.size());
  const std::string_view unit = trim(std::string_view(text).substr(digits));
  uint64_t bytes = uint64_t{parse_decimal(text.substr(0, digits)).value_or(0)} * kImageMebibyte;
  if (unit == "g" || unit == "gb" || unit == "gib") {
    bytes *= 1024;
  } else if (unit != "m" && unit != "mb" && unit != "mib") {
    bytes = 0;
  }
  if (bytes < kSmallestPartition || bytes > kLargestPartition)
    value.reject(format_text(R"('{}' needs a whole size from "34M" to "1024G", in quotes)", value.key()));
  return bytes;
}

Path file_beside(const Path& recipe, const Toml& value) {
  Path path = recipe.parent_path() / value.text();
  if (!std::filesystem::is_regular_file(path))
    value.reject(path.string() + " is no file; paths are relative to this file");
  return path;
}

}  // namespace

ImageRecipe ImageRecipe::read(const Path& file) {
  if (!std::filesystem::exists(file)) throw Error(ErrorCode::NotFound, file.string() + " does not exist");
  const Toml document = Toml::read(file);
  allow_only_keys(document, "release, esp_size, data_size, options, count_always, secure_boot");
  const Path release_file = file_beside(file, required_key(document, "release"));
  ImageRecipe recipe{file, release_file, Toml::read(release_file)};
  if (find_component(recipe.release, kRootfsWord) == nullptr)
    recipe.release.reject(R"(a disk needs a root; add a [[component]] with kind = "rootfs")");
  if (const Toml* value = document.find("esp_size")) recipe.esp_bytes = partition_size(*value);
  if (const Toml* value = document.find("data_size")) recipe.data_bytes = partition_size(*value);
  if (const Toml* value = document.find("count_always")) recipe.counts_always = value->flag();
  if (const Toml* value = document.find("options")) {
    recipe.options = value->text();
    if (printable(recipe.options) != recipe.options || recipe.options.size() > kMaxImageOptionsBytes)
      value->reject(
          format_text("'options' must be one line of up to {} bytes, without tabs", kMaxImageOptionsBytes));
  }
  if (const Toml* table = document.find("secure_boot")) {
    allow_only_keys(*table, "key, certificate");
    recipe.secure_boot = {file_beside(file, required_key(*table, "key")),
                          file_beside(file, required_key(*table, "certificate"))};
  }
  return recipe;
}

Error ImageRecipe::lack_of_room(std::string_view key, uint64_t needed_bytes) const {
  return {ErrorCode::DoesNotFit,
          format_text(R"({}: the release does not fit; raise '{}' to at least "{}M")", file.native(), key,
                      (needed_bytes + kImageMebibyte - 1) / kImageMebibyte)};
}

}  // namespace tally::update
