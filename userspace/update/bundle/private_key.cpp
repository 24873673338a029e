#include "userspace/update/bundle/private_key.hpp"

#include <openssl/provider.h>
#include <openssl/store.h>
#include <openssl/ui.h>
#include <unistd.h>
#if !defined(OPENSSL_NO_ENGINE) && __has_include(<openssl/engine.h>)
#include <openssl/engine.h>
#define TALLYBOOT_HAS_ENGINES
#endif

#include <fstream>

#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/update/bundle/certificate.hpp"
#include "userspace/update/bundle/openssl.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {
namespace {

struct Prompt {
  const std::optional<std::string>& passphrase;
  bool was_asked = false;

  // This is OpenSSL's callback.
  static int answer(char* buffer, int size, int /*for_writing*/, void* context) {
    if (context == nullptr) return -1;
    auto& self = *static_cast<Prompt*>(context);
    self.was_asked = true;
    if (self.passphrase) return static_cast<int>(self.passphrase->copy(buffer, static_cast<size_t>(size)));
    return ::isatty(STDIN_FILENO) == 1 ? PEM_def_callback(buffer, size, 0, nullptr) : -1;
  }
};

Key read_key_file(const Path& file, Prompt& prompt) {
  const auto bytes = read_file(file, kMaxSettingsBytes);
  if (!bytes) throw Error(file.string() + " does not exist; 'tallyupdate keygen' makes a key");
  if (EVP_PKEY* key =
          PEM_read_bio_PrivateKey(open_bytes(normalize_pem(*bytes)).get(), nullptr, Prompt::answer, &prompt))
    return Key(key);
  if (!prompt.was_asked)
    throw Error(file.string() + " holds no private key in PEM; 'tallyupdate keygen' makes one");
  throw Error(file.string() +
              (prompt.passphrase || ::isatty(STDIN_FILENO) == 1
                   ? ": the passphrase is wrong"
                   : " is behind a passphrase, and there is no terminal; give --passphrase-file"));
}

// These two return nothing if their part of OpenSSL is not installed, and null if it finds no such key.
std::optional<EVP_PKEY*> load_by_provider(const std::string& uri, UI_METHOD* asker, Prompt& prompt) {
  if (OSSL_PROVIDER_try_load(nullptr, "pkcs11", 1) == nullptr) return std::nullopt;
  const std::unique_ptr<OSSL_STORE_CTX, decltype(&OSSL_STORE_close)> store(
      OSSL_STORE_open(uri.c_str(), asker, &prompt, nullptr, nullptr), OSSL_STORE_close);
  if (!store || OSSL_STORE_expect(store.get(), OSSL_STORE_INFO_PKEY) != 1) return nullptr;
  const std::unique_ptr<OSSL_STORE_INFO, decltype(&OSSL_STORE_INFO_free)> found(OSSL_STORE_load(store.get()),
                                                                                OSSL_STORE_INFO_free);
  return found ? OSSL_STORE_INFO_get1_PKEY(found.get()) : nullptr;
}

// Debian 12 reaches a token only through an engine, which OpenSSL 3 has deprecated in favour of providers.
#ifdef TALLYBOOT_HAS_ENGINES
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
std::optional<EVP_PKEY*> load_by_engine(const std::string& uri, UI_METHOD* asker, Prompt& prompt) {
  // The key needs the engine for as long as the program runs.
  static ENGINE* const engine = ENGINE_by_id("pkcs11");
  if (engine == nullptr) return std::nullopt;
  // Its own messages would show a PIN that is in the URI.
  ENGINE_ctrl_cmd_string(engine, "QUIET", nullptr, 1);
  if (ENGINE_init(engine) != 1) return nullptr;
  if (prompt.passphrase) ENGINE_ctrl_cmd_string(engine, "PIN", prompt.passphrase->c_str(), 0);
  return ENGINE_load_private_key(engine, uri.c_str(), asker, &prompt);
}
#pragma GCC diagnostic pop
#endif

Key load_from_token(const std::string& uri, Prompt& prompt) {
  const std::unique_ptr<UI_METHOD, decltype(&UI_destroy_method)> asker(
      UI_UTIL_wrap_read_pem_callback(Prompt::answer, 0), UI_destroy_method);
  std::optional<EVP_PKEY*> key = load_by_provider(uri, asker.get(), prompt);
#ifdef TALLYBOOT_HAS_ENGINES
  if (!key) key = load_by_engine(uri, asker.get(), prompt);
#endif
  if (!key)
    throw Error(
        "OpenSSL cannot reach a token; install pkcs11-provider, or libengine-pkcs11-openssl on Debian 12");
  if (*key == nullptr) {
    throw Error(format_text(
        "{}: the token gives no such key ({}); check the URI and the PIN, which --passphrase-file can give",
        uri.substr(0, std::min(uri.find('?'), uri.find("pin-value"))), openssl_failure()));
  }
  return Key(*key);
}

}  // namespace

std::string read_passphrase(const Path& file) {
  // The file may be a pipe, as from a shell's <(...), whose writer is not ready yet.
  std::ifstream stream(file);
  if (!stream) throw_errno("cannot read", file);
  std::array<char, PEM_BUFSIZE> line{};
  stream.getline(line.data(), line.size());
  std::string_view passphrase = line.data();
  if (passphrase.starts_with("\xEF\xBB\xBF")) passphrase.remove_prefix(3);
  if (passphrase.ends_with('\r')) passphrase.remove_suffix(1);
  if (passphrase.empty() || stream.fail())
    throw Error(format_text("{} needs the passphrase in its first line, in at most {} bytes", file.native(),
                            line.size() - 1));
  return std::string(passphrase);
}

Key open_private_key(const std::string& name, const std::optional<std::string>& passphrase) {
  Prompt prompt{passphrase};
  return name.starts_with(kTokenScheme) ? load_from_token(name, prompt) : read_key_file(name, prompt);
}

}  // namespace tally::update
