#pragma once

// Macros, because the loader pastes them into a marker section at compile time.
#define TALLYBOOT_NAME "tallyboot"
#define TALLYBOOT_VERSION "0.1.0"
