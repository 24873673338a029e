// Stand-ins that keep state, and whose writes can fail.
#pragma once

#include <map>
#include <optional>

#include "shared/catalog.hpp"
#include "test/harness/workspace.hpp"

namespace tally::test {

// Fails one write, or every write from one on. They count from 1.
class WriteFaults {
 public:
  void fail_only(size_t nth) { range_ = {writes_ + nth, writes_ + nth}; }
  void fail_from(size_t nth) { range_ = {writes_ + nth, SIZE_MAX}; }
  void heal() { range_ = {0, 0}; }
  size_t writes() const { return writes_; }
  bool strikes() { return ++writes_ >= range_.first && writes_ <= range_.second; }

 private:
  size_t writes_ = 0;
  std::pair<size_t, size_t> range_{0, 0};
};

// Like FAT, it renames in two writes, and a fault between them loses or doubles the file.
class FakeVolume final : public Volume {
 public:
  enum class Tear { Loses, Doubles };

  void put(const std::string& path, const std::string& bytes) { files_[path] = bytes; }
  // NAME.conf, with a kernel.
  void add_entry(const std::string& name, const std::string& more_lines = "");
  Strings entries();

  Result<std::vector<DirectoryItem>> list(std::string_view directory) override;
  Result<uint64_t> size_of(std::string_view path) override;
  Result<std::string> read(std::string_view path, uint64_t offset, size_t length) override;
  Status write(std::string_view path, std::string_view bytes) override;
  Status rename(std::string_view from, std::string_view to) override;
  Status remove(std::string_view path) override;

  WriteFaults faults;
  Tear tear = Tear::Loses;

 private:
  std::map<std::string, std::string>::iterator find(std::string_view path);

  std::map<std::string, std::string> files_;
};

class FakeVariables final : public Variables {
 public:
  Result<std::string> get(const Variable& variable) override;
  // Without counting as a write.
  void put_text(const Variable& variable, std::string_view text);
  void put(const Variable& variable, std::string_view bytes);
  void reset() { this_boot_.clear(); }

  // Of persistent variables only.
  WriteFaults faults;

 private:
  Status store(const Variable& variable, std::string_view bytes) override;
  std::map<std::string, std::string>& place_of(const Variable& variable);

  std::map<std::string, std::string> this_boot_;
  std::map<std::string, std::string> persistent_;
};

struct FakeStorage {
  FakeVolume esp;
  FakeVariables variables;

  Volumes volumes() { return {&esp, nullptr}; }
  Catalog catalog() { return read_catalog(volumes(), variables); }
};

}  // namespace tally::test
