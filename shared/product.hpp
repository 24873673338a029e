#pragma once

// Macros, because the loader pastes them into its marker sections at compile time.
#define TALLYBOOT_NAME "tallyboot"
#define TALLYBOOT_VERSION "0.2.0"

// UEFI's name for the processor, and its number in a PE header.
#if defined(__x86_64__)
#define TALLYBOOT_ARCHITECTURE "x64"
#define TALLYBOOT_ARCHITECTURE_UPPER "X64"
#define TALLYBOOT_PE_MACHINE 0x8664
#define TALLYBOOT_OCI_ARCHITECTURE "amd64"
#elif defined(__aarch64__)
#define TALLYBOOT_ARCHITECTURE "aa64"
#define TALLYBOOT_ARCHITECTURE_UPPER "AA64"
#define TALLYBOOT_PE_MACHINE 0xAA64
#define TALLYBOOT_OCI_ARCHITECTURE "arm64"
#else
#error "tallyboot runs only on x86-64 and AArch64"
#endif
