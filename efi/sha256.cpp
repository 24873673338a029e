#include "efi/sha256.hpp"

#include <array>
#include <bit>
#include <cstdint>

namespace tally {
namespace {

constexpr size_t kBlockBytes = 64;
using State = std::array<uint32_t, 8>;

// Returns the standard's constants, which are the 32 bits after the point of the square or cube roots of the
// first primes.
template <size_t Count>
consteval std::array<uint32_t, Count> root_fractions(int degree) {
  std::array<uint32_t, Count> fractions{};
  size_t found = 0;
  for (uint64_t number = 2; found < Count; ++number) {
    uint64_t divisor = 2;
    while (number % divisor != 0) ++divisor;
    if (divisor != number) continue;
    uint64_t root = 0;
    for (uint64_t step = uint64_t{1} << 36; step > 0; step /= 2) {
      const __uint128_t trial = root + step;
      if (trial * trial * (degree == 3 ? trial : 1) <= __uint128_t{number} << (32 * degree)) root += step;
    }
    fractions[found++] = static_cast<uint32_t>(root);
  }
  return fractions;
}

constexpr State kStart = root_fractions<8>(2);
constexpr auto kRounds = root_fractions<64>(3);

void absorb(State& state, std::string_view block) {
  using std::rotr;
  std::array<uint32_t, kRounds.size()> words{};
  for (size_t i = 0; i < kBlockBytes; ++i) words[i / 4] = words[i / 4] << 8 | static_cast<uint8_t>(block[i]);
  for (size_t i = 16; i < words.size(); ++i) {
    const uint32_t early = words[i - 15];
    const uint32_t late = words[i - 2];
    words[i] = words[i - 16] + (rotr(early, 7) ^ rotr(early, 18) ^ early >> 3) + words[i - 7] +
               (rotr(late, 17) ^ rotr(late, 19) ^ late >> 10);
  }
  State working = state;
  for (size_t i = 0; i < words.size(); ++i) {
    const auto [a, b, c, d, e, f, g, h] = working;
    const uint32_t first =
        h + (rotr(e, 6) ^ rotr(e, 11) ^ rotr(e, 25)) + ((e & f) ^ (~e & g)) + kRounds[i] + words[i];
    const uint32_t second = (rotr(a, 2) ^ rotr(a, 13) ^ rotr(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
    working = {first + second, a, b, c, d + first, e, f, g};
  }
  for (size_t i = 0; i < state.size(); ++i) state[i] += working[i];
}

void append_big_endian(std::string& bytes, uint64_t number, size_t width) {
  while (width-- > 0) bytes += static_cast<char>(number >> (8 * width));
}

}  // namespace

std::string sha256(std::string_view bytes) {
  std::string padded(bytes);
  padded += '\x80';
  while (padded.size() % kBlockBytes != kBlockBytes - sizeof(uint64_t)) padded += '\0';
  append_big_endian(padded, uint64_t{bytes.size()} * 8, sizeof(uint64_t));

  State state = kStart;
  for (size_t at = 0; at < padded.size(); at += kBlockBytes)
    absorb(state, std::string_view(padded).substr(at, kBlockBytes));
  std::string digest;
  for (const uint32_t word : state) append_big_endian(digest, word, sizeof word);
  return digest;
}

}  // namespace tally
