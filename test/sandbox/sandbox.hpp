// The real tallyctl, under the sanitizers, with directories in place of the ESP, NVRAM, /etc and /var.
#pragma once

#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"
#include "shared/variables.hpp"
#include "test/harness/workspace.hpp"

namespace tally::test {

class Sandbox : public testing::Test {
 protected:
  Sandbox() {
    write(esp / "linux", "");
    std::filesystem::create_directory(root / "efivars");
  }

  Outcome tallyctl(const Strings& words) const {
    Strings command{"env", "DBUS_SYSTEM_BUS_ADDRESS=unix:path=" + (root / "no-bus").string(),
                    project_path("build/test/tallyctl")};
    command.insert(command.end(), words.begin(), words.end());
    command.insert(command.end(), {"--esp-path", esp, "--efivars-path", root / "efivars", "--config-dir",
                                   root / "etc", "--state-dir", root / "state"});
    return run(command);
  }

  // Its output, from a run that must succeed.
  std::string ok(const Strings& words) const {
    const Outcome outcome = tallyctl(words);
    EXPECT_EQ(outcome.status, 0) << outcome.errors;
    return outcome.output;
  }

  // Its errors, from a run that must exit with `status`.
  std::string refused(const Strings& words, int status = 1) const {
    const Outcome outcome = tallyctl(words);
    EXPECT_EQ(outcome.status, status) << outcome.output << outcome.errors;
    EXPECT_THAT(outcome.errors, testing::StartsWith("tallyctl: "));
    return outcome.errors;
  }

  void add_entry(const std::string& name, const std::string& more_lines = "") const {
    write(esp / "loader/entries" / (name + ".conf"), "linux /linux\n" + more_lines);
  }
  Strings entries() const { return names_in(esp / "loader/entries"); }

  Path file_of(const Variable& variable) const {
    return root / "efivars" / concat({variable.name, "-", lower_case(guid_text(variable.guid()))});
  }
  void set_bytes(const Variable& variable, const std::string& bytes) const {
    write(file_of(variable), number_bytes(variable.attributes()) + bytes);
  }
  void set(const Variable& variable, const std::string& text) const {
    set_bytes(variable, to_utf16_bytes(text));
  }
  std::string get(const Variable& variable) const {
    return from_utf16_bytes(read(file_of(variable)).substr(4));
  }

  Workspace root;
  Path esp = root / "esp";
};

}  // namespace tally::test
