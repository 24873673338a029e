#include "efi/firmware/runtime.hpp"

#include <array>
#include <cstdint>
#include <new>
#include <utility>

namespace tally {
namespace {

// The globals are here because operator new takes no context.
const Firmware* g_firmware = nullptr;

// Lets the firmware go on to its next boot option. It must not allocate.
[[noreturn]] void exit_to_firmware(const char16_t* message) {
  SIMPLE_TEXT_OUTPUT_INTERFACE* console = g_firmware->system.ConOut;
  if (console != nullptr)
    console->OutputString(console, reinterpret_cast<CHAR16*>(const_cast<char16_t*>(message)));
  g_firmware->boot().Exit(g_firmware->self, EFI_ABORTED, 0, nullptr);
  __builtin_trap();
}

[[noreturn]] void out_of_memory() {
  exit_to_firmware(u"tallyboot: out of memory\r\n");
}

[[noreturn]] void internal_error() {
  exit_to_firmware(u"tallyboot: internal error\r\n");
}

// The firmware's allocator takes thousands of instructions, so small blocks are cut from large ones and
// reused.
class Heap {
 public:
  void* take(size_t size) {
    if (size > kLargestSmall) return from_firmware(size);
    Block*& first = unused_[units_for(size)];
    if (first != nullptr) return std::exchange(first, first->next);
    if (units_left_ < units_for(size)) {
      rest_ = static_cast<Block*>(from_firmware(kSlabUnits * sizeof(Block)));
      units_left_ = kSlabUnits;
    }
    units_left_ -= units_for(size);
    return rest_ + units_left_;
  }

  void deallocate(void* memory, size_t size) {
    if (size > kLargestSmall) {
      g_firmware->boot().FreePool(memory);
    } else {
      Block*& first = unused_[units_for(size)];
      first = new (memory) Block{first};
    }
  }

 private:
  struct Block {
    Block* next;
  };
  static constexpr size_t kLargestSmall = 512;
  static constexpr size_t kSlabUnits = 1024;

  static size_t units_for(size_t size) { return size / sizeof(Block) + 1; }

  static void* from_firmware(size_t size) {
    void* memory = nullptr;
    if (g_firmware->boot().AllocatePool(EfiLoaderData, size, &memory) != EFI_SUCCESS) out_of_memory();
    return memory;
  }

  std::array<Block*, kLargestSmall / sizeof(Block) + 2> unused_{};
  Block* rest_ = nullptr;
  size_t units_left_ = 0;
} g_heap;

}  // namespace
}  // namespace tally

struct ElfRelocation {
  uint64_t offset;
  uint64_t type;
  uint64_t addend;
};

// image.lds defines these. As hidden symbols, they are reached without a relocation.
#pragma GCC visibility push(hidden)
extern "C" char image_base[];
extern "C" const ElfRelocation relocations_start[];
extern "C" const ElfRelocation relocations_end[];
extern "C" const uint64_t packed_relocations_start[];
extern "C" const uint64_t packed_relocations_end[];
#pragma GCC visibility pop

// With no pointer to relocate, the linker would drop the section that holds the packed relocations, which is
// .data.
[[gnu::used]] static const char* const kOnePointer = image_base;

// The firmware knows nothing of ELF, so the image corrects its own pointers. In a static program, each
// relocation is relative to the base, or has type zero.
[[gnu::noinline]] static void relocate() {
  const auto base = reinterpret_cast<uint64_t>(image_base);
  for (const ElfRelocation* each = relocations_start; each < relocations_end; ++each) {
    if (each->type != 0) *reinterpret_cast<uint64_t*>(image_base + each->offset) = base + each->addend;
  }
  // An even word is an offset. An odd one has a bit for each of the next 63 pointers.
  uint64_t* next = nullptr;
  for (const uint64_t* word = packed_relocations_start; word < packed_relocations_end; ++word) {
    const bool is_offset = (*word & 1) == 0;
    if (is_offset) next = reinterpret_cast<uint64_t*>(image_base + *word);
    uint64_t* pointer = std::exchange(next, next + (is_offset ? 1 : 63));
    for (uint64_t bits = is_offset ? 1 : *word >> 1; bits != 0; bits >>= 1, ++pointer) {
      if ((bits & 1) != 0) *pointer += base;
    }
  }
}

extern "C" EFIAPI EFI_STATUS start_image(EFI_HANDLE self, EFI_SYSTEM_TABLE* system) {
  relocate();
  const tally::Firmware firmware{self, *system};
  tally::g_firmware = &firmware;
  return tally::run(firmware);
}

void* operator new(size_t size) {
  return tally::g_heap.take(size);
}

// There is no form without the size, so code that needs one does not link.
void operator delete(void* memory, size_t size) noexcept {
  if (memory != nullptr) tally::g_heap.deallocate(memory, size);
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

using Word [[gnu::aligned(1)]] = uint64_t;

void* memmove(void* to, const void* from, size_t size) {
  auto* target = static_cast<char*>(to);
  const auto* source = static_cast<const char*>(from);
  if (target > source && target < source + size) {
    while (size-- > 0) target[size] = source[size];
    return to;
  }
  size_t at = 0;
  for (; at + sizeof(Word) <= size; at += sizeof(Word))
    *reinterpret_cast<Word*>(target + at) = *reinterpret_cast<const Word*>(source + at);
  for (; at < size; ++at) target[at] = source[at];
  return to;
}

void* memcpy(void* to, const void* from, size_t size) __attribute__((alias("memmove")));

void* memset(void* to, int value, size_t size) {
  auto* target = static_cast<char*>(to);
  const uint64_t word = static_cast<uint8_t>(value) * (UINT64_MAX / UINT8_MAX);
  for (; size >= sizeof word; size -= sizeof word)
    *reinterpret_cast<Word*>(target + size - sizeof word) = word;
  while (size-- > 0) target[size] = static_cast<char>(value);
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
