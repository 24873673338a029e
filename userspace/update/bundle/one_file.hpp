// A bundle as one file: a line, the manifest, and the packed files. docs/formats.md has the form.
#pragma once

#include "userspace/linux/http_ranges.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

constexpr std::string_view kOneFileSuffix = ".tally";
constexpr size_t kFirstLineBytes = 27;

// Returns all that comes before the packed files.
std::string head_of_file(std::string_view manifest);
// Takes at least the file's first line, and returns the size of its head. It throws if that is no such line.
size_t head_size_in(std::string_view start);
// Takes at least the file's head, and returns its manifest.
std::string manifest_in(std::string_view start);

// Where each packed file stands. That follows from the manifest alone, so no byte of the file is unsigned.
class FileLayout {
 public:
  struct Member {
    Payload payload;
    Range range;
  };

  explicit FileLayout(std::string_view manifest);

  // These are in the order of the file.
  const std::vector<Member>& members() const { return members_; }
  uint64_t file_size() const { return file_size_; }
  // Returns where those ranges of the payload stand in the file. It throws if the file has no such payload.
  Ranges locate(const Payload& payload, Ranges ranges) const;

 private:
  std::vector<Member> members_;
  uint64_t file_size_;
};

}  // namespace tally::update
