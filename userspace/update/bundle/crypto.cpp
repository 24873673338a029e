#include "userspace/update/bundle/crypto.hpp"

#include <openssl/evp.h>
#include <openssl/pem.h>
#include <openssl/rand.h>

#include <charconv>
#include <span>

#include "shared/settings.hpp"
#include "shared/unicode.hpp"
#include "userspace/platform/files.hpp"

namespace tally::update {
namespace {

constexpr size_t kSignatureBytes = 64;
using Bio = std::unique_ptr<BIO, decltype(&BIO_free)>;
using DigestContext = std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)>;

void succeed(int result) {
  if (result != 1) throw Error("OpenSSL has failed; check that it offers SHA-256 and Ed25519");
}

const unsigned char* unsigned_bytes(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

unsigned char* unsigned_buffer(std::string& bytes) {
  return reinterpret_cast<unsigned char*>(bytes.data());
}

Bio open_pem(const Path& file) {
  const auto bytes = read_file(file, kMaxSettingsBytes);
  if (!bytes) throw Error(file.string() + " does not exist; 'tallyupdate keygen' makes a key");
  // A pasted key may have empty lines and an indent, even of no-break spaces. OpenSSL takes neither.
  const std::string decoded = replace_all(decode_file(*bytes), '\r', '\n');
  std::string text;
  for (const std::string_view line : split(decoded, '\n')) {
    std::string plain(line);
    std::erase_if(plain, [](char c) { return (c & 0x80) != 0; });
    if (!trim(plain).empty()) text += format_text("{}\n", trim(plain));
  }
  Bio bio(BIO_new(BIO_s_mem()), BIO_free);
  BIO_write(bio.get(), text.data(), static_cast<int>(text.size()));
  return bio;
}

// Returns whether a package manager, an editor or a person has set the file aside under that name.
bool is_set_aside(const std::string& file_name) {
  const auto is_among = [](std::string_view word, std::string_view list) {
    return std::ranges::count(split(list, ' '), word) > 0;
  };
  const std::string name = lower_case(file_name);
  const auto parts = split(name, '.');
  // Nothing but another suffix of keys may follow the first: key.pem.1 and key.pem-old are leftovers.
  bool has_suffix = false;
  for (const std::string_view part : std::span(parts).subspan(1)) {
    const std::string_view word(part.begin(), std::find_if_not(part.begin(), part.end(), is_letter));
    has_suffix = has_suffix || is_among(word, "pem pub key");
    if (has_suffix && !is_among(part, "pem pub key crt txt")) return true;
  }
  return name.ends_with('~') || name.starts_with('#') || contains(name, ".dpkg-") ||
         contains(name, ".ucf-") ||
         (parts.size() > 1 &&
          is_among(parts.back(), "bak backup old orig new tmp save disabled retired revoked rpmnew rpmsave"));
}

template <typename Write>
std::string pem_from(const Write& write) {
  const Bio bio(BIO_new(BIO_s_mem()), BIO_free);
  succeed(write(bio.get()));
  char* text = nullptr;
  const auto size = static_cast<size_t>(BIO_get_mem_data(bio.get(), &text));
  return {text, size};
}

int refuse_passphrase(char* /*buffer*/, int /*size*/, int /*for_writing*/, void* /*context*/) {
  return -1;
}

}  // namespace

std::string to_hex(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) text += hexadecimal(static_cast<unsigned char>(byte), 2);
  return lower_case(text);
}

std::string from_hex(std::string_view text) {
  std::string bytes(text.size() / 2, '\0');
  for (size_t i = 0; i < bytes.size(); ++i)
    std::from_chars(&text[2 * i], &text[2 * i] + 2, unsigned_buffer(bytes)[i], 16);
  return bytes;
}

std::string random_bytes(size_t count) {
  std::string bytes(count, '\0');
  succeed(RAND_bytes(unsigned_buffer(bytes), static_cast<int>(count)));
  return bytes;
}

Hasher::Hasher() : context_(EVP_MD_CTX_new(), EVP_MD_CTX_free) {
  succeed(EVP_DigestInit_ex(context_.get(), EVP_sha256(), nullptr));
}

void Hasher::add(std::string_view bytes) {
  succeed(EVP_DigestUpdate(context_.get(), bytes.data(), bytes.size()));
}

std::string Hasher::finish() {
  std::string digest(32, '\0');
  succeed(EVP_DigestFinal_ex(context_.get(), unsigned_buffer(digest), nullptr));
  succeed(EVP_DigestInit_ex(context_.get(), nullptr, nullptr));
  return to_hex(digest);
}

std::string digest_of(std::string_view bytes) {
  return digest_of(stream_of(bytes));
}

std::string digest_of(const Stream& stream) {
  Hasher hasher;
  stream([&](std::string_view piece) { hasher.add(piece); });
  return hasher.finish();
}

Key::Key(EVP_PKEY* key) : key_(key, EVP_PKEY_free) {}

Key Key::generate() {
  Key key(EVP_PKEY_Q_keygen(nullptr, nullptr, "ED25519"));
  succeed(key.key_ != nullptr ? 1 : 0);
  return key;
}

// OpenSSL asks at the terminal for the passphrase of an encrypted one.
Key Key::read_private(const Path& file) {
  Key key(PEM_read_bio_PrivateKey(open_pem(file).get(), nullptr, nullptr, nullptr));
  if (!key.key_ || EVP_PKEY_get_id(key.key_.get()) != EVP_PKEY_ED25519)
    throw Error(file.string() + " holds no private Ed25519 key in PEM; 'tallyupdate keygen' makes one");
  return key;
}

std::vector<Key> Key::read_trusted(const Path& directory, std::vector<std::string>& faults) {
  std::vector<Key> keys;
  for (const Path& file : list_directory(directory)) {
    if (file.filename().string().starts_with('.') || !std::filesystem::is_regular_file(file)) continue;
    const size_t before = keys.size();
    try {
      if (is_set_aside(file.filename()))
        throw Error(file.string() +
                    " is not trusted, as its name is that of a leftover; remove it, or end it in .pem");
      const Bio bio = open_pem(file);
      while (EVP_PKEY* found = PEM_read_bio_PUBKEY(bio.get(), nullptr, refuse_passphrase, nullptr)) {
        if (const Key key(found); EVP_PKEY_get_id(found) == EVP_PKEY_ED25519) keys.push_back(key);
      }
      if (keys.size() == before) throw Error(file.string() + " holds no public Ed25519 key in PEM");
    } catch (const Error& error) {
      faults.emplace_back(error.what());
    }
  }
  return keys;
}

std::string Key::private_pem() const {
  return pem_from([&](BIO* bio) {
    return PEM_write_bio_PrivateKey(bio, key_.get(), nullptr, nullptr, 0, nullptr, nullptr);
  });
}

std::string Key::public_pem() const {
  return pem_from([&](BIO* bio) { return PEM_write_bio_PUBKEY(bio, key_.get()); });
}

std::string Key::sign(std::string_view bytes) const {
  const DigestContext context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  std::string signature(kSignatureBytes, '\0');
  size_t size = signature.size();
  succeed(EVP_DigestSignInit(context.get(), nullptr, nullptr, nullptr, key_.get()));
  succeed(
      EVP_DigestSign(context.get(), unsigned_buffer(signature), &size, unsigned_bytes(bytes), bytes.size()));
  return to_hex(signature);
}

bool Key::has_signed(std::string_view bytes, std::string_view signature) const {
  const std::string raw = from_hex(signature);
  const DigestContext context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  succeed(EVP_DigestVerifyInit(context.get(), nullptr, nullptr, nullptr, key_.get()));
  return to_hex(raw) == signature && EVP_DigestVerify(context.get(), unsigned_bytes(raw), raw.size(),
                                                      unsigned_bytes(bytes), bytes.size()) == 1;
}

}  // namespace tally::update
