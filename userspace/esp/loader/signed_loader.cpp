#include "userspace/esp/loader/signed_loader.hpp"

#include "shared/config.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"

namespace tally {
namespace {

// Each signature holds its time, so signing again would make the same loader look like a new one.
std::optional<std::string> find_accepted_copy(const std::string& image, BootChain& chain,
                                              DirectoryVolume& esp) {
  for (const std::string_view path : {kLoaderPath, kTrialLoaderPath}) {
    const std::string copy = read_program(esp.resolve(path)).value_or("");
    const Authenticode program(copy);
    if (program.is_signed() && program.digest() == Authenticode(image).digest() &&
        !chain.find_refusal(copy, path))
      return copy;
  }
  return std::nullopt;
}

}  // namespace

SignedLoader sign_loader(const Path& file, const OwnerKey& key, Enrolment enrolment, BootChain& chain,
                         DirectoryVolume& esp, Changes& changes) {
  std::string image = read_loader(file);
  auto refusal = chain.find_refusal(image, file.native());
  const bool may_enrol = enrolment == Enrolment::Allowed && chain.shim_source();
  const bool needs_key = refusal && refusal->kind == Refusal::Kind::Unsigned && may_enrol;

  if (!Authenticode(image).is_signed()) {
    if (auto copy = find_accepted_copy(image, chain, esp)) return {std::move(*copy)};
    if (needs_key && !key.exists()) key.create(changes);
    if (changes.is_dry_run() && (needs_key || key.exists())) return {std::move(image), needs_key};
    if (key.exists()) {
      image = key.sign(image);
      refusal = chain.find_refusal(image, "the loader, signed with " + key.certificate_path().string() + ",");
      if (refusal && refusal->kind == Refusal::Kind::UnknownKey && may_enrol) return {std::move(image), true};
    }
  }
  if (!refusal) return {std::move(image)};
  std::string fix = "sign it with a key that this machine trusts, and give --loader";
  if (refusal->kind == Refusal::Kind::Revoked) fix = "use a newer one";
  if (refusal->kind != Refusal::Kind::Revoked && chain.shim_source())
    fix = "run 'tallyctl install' alone to enrol a key, or " + fix;
  throw Error(ErrorCode::SecureBootRefused,
              format_text("Secure Boot is on, and {}; the present loader stays; {}", refusal->cause, fix));
}

}  // namespace tally
