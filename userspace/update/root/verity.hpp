// dm-verity for an image that holds its own hash tree, behind the file system.
#pragma once

#include "userspace/base/json.hpp"

namespace tally::update {

struct Verity {
  // The hash tree begins here.
  uint64_t data_bytes = 0;
  // These two are in hexadecimal.
  std::string salt;
  std::string root_hash;
};

void to_json(Json& json, const Verity& verity);
void from_json(const Json& json, Verity& verity);

// Adds the hash tree to the image. The salt follows from the image, so the same image gives the same bytes.
Verity append_hash_tree(const Path& image);

// What the kernel does when it reads a block that does not match.
enum class OnCorruption { FailTheRead, Restart };

// A block device that checks each block of the image. It outlives this object for as long as it is mounted.
class VerityDevice {
 public:
  VerityDevice(const Path& image, const Verity& verity, OnCorruption on_corruption);
  VerityDevice(const VerityDevice&) = delete;
  ~VerityDevice();

  Path path() const { return "/dev/mapper/" + name_; }

 private:
  std::string name_;
};

}  // namespace tally::update
