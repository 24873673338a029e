// A copy of docs/examples/appliance, with its root.tar.
#pragma once

#include "test/harness/guest.hpp"

namespace tally::test {

class Appliance : public Workspace {
 public:
  Appliance();

  // Runs the script in the copy, with this build's programs first in PATH, and gives its output.
  std::string shell(const std::string& script) const;
  // Adds the layer "test", with a shell on the second port, and a key pair unless there is one.
  void prepare_for_tests() const;
  // Writes VERSION.toml, for a root of root.tar, 1.0, test and then `layers`. `lines` end its component.
  void describe(const std::string& version, const Strings& layers, const std::string& lines) const;
  // The same for an increment with verity, which goes into bundles/VERSION.
  void add_increment(const std::string& version, const Strings& layers, const Strings& base) const;
  // Writes image.toml for that release, with the option `version=STEM`. `lines` end it.
  void describe_image(const std::string& version, const std::string& stem,
                      const std::string& lines = "") const;

  // Gives the guest that disk, and the bundles on its second.
  void install_in(Guest& guest, const Path& disk) const;
};

}  // namespace tally::test
