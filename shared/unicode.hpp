// Text is UTF-8 everywhere inside; these convert at the edges. Broken input becomes U+FFFD.
#pragma once

#include <string>
#include <string_view>

namespace tally {

std::u16string to_utf16(std::string_view utf8);
std::string to_utf8(std::u16string_view utf16);

// Returns UTF-16LE with a final NUL, which is the form of EFI variables and load options.
std::string to_utf16_bytes(std::string_view utf8);
// Decodes UTF-16LE up to the first NUL, or to the end if there is none.
std::string from_utf16_bytes(std::string_view bytes);

// Turns a UTF-8, UTF-16 or UTF-32 file, with or without a byte-order mark, into 8-bit text.
// Other files pass unchanged.
std::string decode_file(std::string_view bytes);
bool is_utf8(std::string_view text);
std::string from_windows_1252(std::string_view text);

// Returns text that is safe to show on a console: a tab becomes a space, and other control characters become
// '?'.
std::string printable(std::string_view text);

}  // namespace tally
