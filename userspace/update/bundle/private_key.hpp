#pragma once

#include "userspace/update/bundle/key.hpp"

namespace tally::update {

// Returns the first line of the file, and throws if that is empty.
std::string read_passphrase(const Path& file);
// Opens a file in PEM, or a key in a token by its `pkcs11:` URI. The passphrase is also the token's PIN. If
// one is needed and none is given, it is asked for at the terminal. No error holds a PIN.
Key open_private_key(const std::string& name, const std::optional<std::string>& passphrase);

}  // namespace tally::update
