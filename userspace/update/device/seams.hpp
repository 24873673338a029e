// The seams that are a single function.
#pragma once

#include <functional>
#include <memory>

#include "shared/volume.hpp"
#include "userspace/trial/recorder.hpp"
#include "userspace/update/bundle/trust.hpp"
#include "userspace/update/slots/slot_controller.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// The boot partitions, which are locked for as long as a copy of this lives. Hold only one at a time.
struct BootArea {
  Volumes volumes;
  // New entries go to this partition, which is mounted at `root`.
  Partition partition = Partition::Esp;
  Path root;
  std::shared_ptr<void> lock;
};

// Locks the boot partitions. It returns the error `NoEsp` on a machine that has none mounted.
using OpenBootArea = std::function<Expected<BootArea>()>;
// Throws on a machine without A/B partitions.
using OpenSlots = std::function<std::unique_ptr<SlotController>()>;
// Takes a path or a URL.
using OpenSource = std::function<std::unique_ptr<Source>(const std::string& address)>;
// Throws if the device trusts nobody.
using ReadTrust = std::function<Trust()>;
// Returns why the entry with that id failed, if the boot history knows.
using ExplainFailure = std::function<std::optional<Record>(const std::string& entry)>;

}  // namespace tally::update
