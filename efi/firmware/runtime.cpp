#include "efi/firmware/runtime.hpp"

#include <new>

namespace tally {
namespace {

// The one global: operator new takes no context.
const Firmware* g_firmware = nullptr;

// Lets the firmware go on to its next boot option. It must not allocate.
[[noreturn]] void give_up(const char16_t* message) {
  SIMPLE_TEXT_OUTPUT_INTERFACE* console = g_firmware->system.ConOut;
  if (console != nullptr)
    console->OutputString(console, reinterpret_cast<CHAR16*>(const_cast<char16_t*>(message)));
  g_firmware->boot().Exit(g_firmware->self, EFI_ABORTED, 0, nullptr);
  __builtin_trap();
}

[[noreturn]] void out_of_memory() {
  give_up(u"tallyboot: out of memory\r\n");
}

[[noreturn]] void internal_error() {
  give_up(u"tallyboot: internal error\r\n");
}

}  // namespace

void start_runtime(const Firmware& firmware) {
  g_firmware = &firmware;
}

}  // namespace tally

void* operator new(size_t size) {
  void* memory = nullptr;
  if (tally::g_firmware->boot().AllocatePool(EfiLoaderData, size, &memory) != EFI_SUCCESS)
    tally::out_of_memory();
  return memory;
}

void operator delete(void* memory) noexcept {
  if (memory != nullptr) tally::g_firmware->boot().FreePool(memory);
}

void operator delete(void* memory, size_t /*size*/) noexcept {
  operator delete(memory);
}

// NOLINTBEGIN(readability-identifier-naming): libstdc++ fixes the
// names.
namespace std {

void __throw_bad_alloc() {
  tally::out_of_memory();
}
void __throw_bad_array_new_length() {
  tally::out_of_memory();
}
void __throw_length_error(const char* /*what*/) {
  tally::out_of_memory();
}
void __throw_logic_error(const char* /*what*/) {
  tally::internal_error();
}
void __throw_out_of_range_fmt(const char* /*format*/, ...) {
  tally::internal_error();
}

}  // namespace std

extern "C" void __cxa_pure_virtual() {
  tally::internal_error();
}
// NOLINTEND(readability-identifier-naming)

extern "C" {

void* memmove(void* to, const void* from, size_t size) {
  auto* target = static_cast<char*>(to);
  const auto* source = static_cast<const char*>(from);
  if (target < source) {
    for (size_t i = 0; i < size; ++i) target[i] = source[i];
  } else {
    while (size-- > 0) target[size] = source[size];
  }
  return to;
}

void* memcpy(void* to, const void* from, size_t size) __attribute__((alias("memmove")));

void* memset(void* to, int value, size_t size) {
  while (size-- > 0) static_cast<char*>(to)[size] = static_cast<char>(value);
  return to;
}

int memcmp(const void* left, const void* right, size_t size) {
  const auto* a = static_cast<const unsigned char*>(left);
  const auto* b = static_cast<const unsigned char*>(right);
  for (size_t i = 0; i < size; ++i) {
    if (a[i] != b[i]) return a[i] - b[i];
  }
  return 0;
}

const void* memchr(const void* bytes, int value, size_t size) {
  const auto* text = static_cast<const char*>(bytes);
  for (size_t i = 0; i < size; ++i) {
    if (text[i] == static_cast<char>(value)) return text + i;
  }
  return nullptr;
}

size_t strlen(const char* text) {
  size_t length = 0;
  while (text[length] != '\0') ++length;
  return length;
}
}
