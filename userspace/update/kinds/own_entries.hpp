// The boot entries that the updater writes: update-N.conf, with its files in /tallyboot/N.
#pragma once

#include "shared/catalog.hpp"
#include "userspace/update/device/device.hpp"
#include "userspace/update/device/running_system.hpp"
#include "userspace/update/device/seams.hpp"

namespace tally::update {

// `tallyupdate image` writes this entry, which no update removes.
constexpr const char* kFactoryEntry = "factory.conf";

// Returns N for update-N.conf, and nothing for any other id.
std::optional<uint32_t> update_number(const std::string& id);
// Returns the directory of that entry's files, from the top of its partition.
std::string kernel_directory(const std::string& id);
Path on_disk(const BootArea& area, std::string_view path);
EntryFile* file_with_id(Catalog& catalog, std::string_view id);

// Several installations may share a boot partition, and each looks after its own entries only.
class OwnEntries {
 public:
  explicit OwnEntries(Device& device)
      : state_directory_(device.settings.state_directory),
        system_(device.system),
        files_(device.files),
        variables_(device.variables) {}

  bool includes(const std::string& id, const Catalog& catalog, const BootArea& area) const;
  // Returns an id with a number of at least `least`. The history tells entries apart by their ids, so none is
  // used twice.
  std::string next_id(uint32_t least, Catalog& catalog, const BootArea& area) const;
  // Makes the entry's directory, and marks it as this installation's.
  void claim(const std::string& id, const BootArea& area);
  // Removes those that `is_unwanted` picks, but never the running one. Each entry goes before its files.
  void prune(const BootArea& area, const std::function<bool(const EntryFile&)>& is_unwanted);

 private:
  Path installation_file() const;
  std::string installation_name();
  bool is_own(uint32_t number, const Catalog& catalog, const BootArea& area) const;

  Path state_directory_;
  const RunningSystem& system_;
  FileSystem& files_;
  Variables& variables_;
};

}  // namespace tally::update
