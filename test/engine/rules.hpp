// The fixtures for tests of single rules, on a device with an ESP and on one with A/B partitions.
#pragma once

#include <gmock/gmock.h>

#include "test/engine/fake_device.hpp"

namespace tally::test {

template <bool HasPartitions>
class Rules : public testing::Test {
 protected:
  explicit Rules(FakeFileSystem contents = FakeDevice::blank(HasPartitions)) : device(std::move(contents)) {
    device.settle();
  }

  // How it ends, after any reboots.
  std::string release(const std::string& version, const Versions& components,
                      const std::function<void(update::Manifest&)>& edit = nullptr) {
    device.publish(version, components, edit);
    device.install(version);
    device.settle();
    return device.ending();
  }

  // Its message. It must have changed nothing.
  std::string refusal(const std::string& version, const update::Request& request = {}) {
    const size_t before = device.files.fingerprint_after(Crash::Kill);
    try {
      device.install(version, request);
    } catch (const Error& error) {
      EXPECT_EQ(device.files.fingerprint_after(Crash::Kill), before);
      return error.what();
    }
    return "it was accepted";
  }

  std::string running(Kind kind) { return device.versions({kind})[kind]; }
  Strings names_below(const Path& directory) {
    Strings names;
    for (const Path& path : device.files.list(directory)) names.push_back(path.filename());
    return names;
  }
  void boot_again() {
    device.cut_power();
    device.settle();
  }

  FakeDevice device;
};
using Policy = Rules<false>;
using Slots = Rules<true>;

}  // namespace tally::test
