// What a root is made of, whether it comes from a directory or from an archive.
#pragma once

#include <memory>

#include "userspace/base/descriptor.hpp"
#include "userspace/files/file_system.hpp"
#include "userspace/files/scratch.hpp"
#include "userspace/files/tree.hpp"
#include "userspace/update/model/progress.hpp"

namespace tally::update {

// The place of a file's bytes on the build machine.
struct Contents {
  Path file;
  Range range = {0, 0};

  // Throws if the file has become shorter.
  void read(const Sink& sink) const;
  std::string text() const;
};

struct Item {
  mode_t mode = 0;
  uid_t user = 0;
  gid_t group = 0;
  int64_t time = 0;
  dev_t device = 0;
  // This is a file's digest, or a link's target.
  std::string value = {};
  // POSIX ACLs are among these, in the kernel's form.
  Attributes attributes = {};
  Contents contents = {};

  bool is_directory() const { return S_ISDIR(mode); }
};

// The keys are relative paths, so a directory comes before its items. Hard links share one item.
using Items = std::map<std::string, std::shared_ptr<Item>>;

// Holds the bytes of files that are in no directory.
class Spool {
 public:
  enum class Keeps { Bytes, OnlyDigests };

  explicit Spool(Keeps keeps = Keeps::Bytes);

  // Returns a file that belongs to root, with these contents.
  Item add(const Stream& contents);

 private:
  Keeps keeps_;
  Scratch scratch_;
  Descriptor file_;
  uint64_t size_ = 0;
};

// These are all names of each item, in order.
using NamesOfItems = std::map<const Item*, std::vector<std::string_view>>;
NamesOfItems names_of_items(const Items& items);

Items read_directory(const Path& top, Progress& progress);

}  // namespace tally::update
