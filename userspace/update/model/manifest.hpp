// The manifest describes a bundle, and is the part that is signed. docs/formats.md has its form.
#pragma once

#include "userspace/update/model/release.hpp"

namespace tally::update {

struct Manifest {
  Release release;
  std::string compatible;
  // If this is set, the release is a rollback: a poll installs it over this version and earlier ones.
  std::string rollback_from;
  // This is the file that it was read from, with its signature.
  std::string signed_text = {};

  // Throws unless every name is safe as a file name, and every size and digest is well formed. What is
  // particular to a kind of component is checked by that kind.
  void validate() const;

  std::string serialize() const;
  // Parses and validates the text, and leaves the release's digest empty. It refuses a manifest that requires
  // anything but `features` before it reads the components, whose form may then be unknown.
  static Manifest parse(std::string_view text, const Strings& features);
};

// Throws unless the payload's name is safe as a file name, and its sizes and digests are well formed.
void validate_payload(const Payload& file);
// Throws an error that names each of `required` that is not among `features`.
void require_features(const Strings& required, const Strings& features);

// Throws an error with that message unless the condition holds.
void ensure(bool condition, const std::string& message);
// Throws unless `name` can be a short file name on any file system. `what` names it for the error.
void validate_name(std::string_view what, std::string_view name);

}  // namespace tally::update
