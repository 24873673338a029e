// Lets a table list what another file defines, in one line and with no header.
#pragma once

// Declares the constant or the function, which must not be in an unnamed namespace, and gives its address.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define TALLYBOOT_EXTERN(Type, name) \
  [] {                               \
    extern Type name;                \
    return &name;                    \
  }()
// NOLINTEND(bugprone-macro-parentheses)
