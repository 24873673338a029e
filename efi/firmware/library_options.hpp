#pragma once

// The build puts this before every file of the loader.

#include <version>

// The loader links no libstdc++, which newer headers expect to hold the members of std::string. With this
// value, the compiler instantiates those that are used.
#undef _GLIBCXX_EXTERN_TEMPLATE
#define _GLIBCXX_EXTERN_TEMPLATE (-1)
