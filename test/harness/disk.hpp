// Disk images, made and read without mounting them.
#pragma once

#include <cstdint>

#include "shared/gpt.hpp"
#include "test/harness/workspace.hpp"

namespace tally::test {

constexpr uint64_t kMebibyte = uint64_t{1024} * 1024;
constexpr uint64_t kSectorBytes = 512;

// A FAT file system somewhere in an image file.
class Fat {
 public:
  Fat(Path image, uint64_t offset) : image_(std::move(image)), offset_(offset) {}

  // FAT32, with clusters of one sector so that directories span several.
  void format(uint64_t bytes) const;
  // These create the directories above `path`.
  void put(const std::string& path, std::string_view bytes) const;
  void copy(const std::string& path, const Path& file) const;
  void make_directory(const std::string& path) const;
  void remove(const std::string& path) const;
  std::string get(const std::string& path) const;
  // The names in a directory, sorted.
  Strings list(const std::string& directory = "/loader/entries") const;

 private:
  std::string location() const;

  Path image_;
  uint64_t offset_;
};

// A GPT disk with partitions of one size, each with a UUID that follows from its index.
class Disk {
 public:
  static constexpr uint64_t kSmallestFat32 = 34 * kMebibyte;

  explicit Disk(Path image, uint64_t partition_bytes = kSmallestFat32)
      : image_(std::move(image)), partition_bytes_(partition_bytes) {}

  // Leaves the partitions empty.
  void create(const std::vector<std::string_view>& types) const;
  void format(size_t index) const { partition(index).format(partition_bytes_); }

  const Path& image() const { return image_; }
  uint64_t offset_of(size_t index) const { return kMebibyte + index * partition_bytes_; }
  size_t index_at(uint64_t offset) const { return (offset - kMebibyte) / partition_bytes_; }
  Fat partition(size_t index) const { return {image_, offset_of(index)}; }
  static std::string uuid_of(size_t index);

  // The start of a partition, as raw bytes.
  std::string read_raw(size_t index, size_t length) const;
  void write_raw(size_t index, std::string_view bytes) const;

 private:
  Path image_;
  uint64_t partition_bytes_;
};

}  // namespace tally::test
