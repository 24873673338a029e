#include "userspace/publish/signing.hpp"

#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/private_key.hpp"
#include "userspace/update/transport/directory_source.hpp"
#include "userspace/update/transport/file_source.hpp"

namespace tally::update {
namespace {

// A device can verify a list only if that comes from an authority above the signer.
bool is_for_chain(const RevocationList& list, const Chain& chain) {
  return std::ranges::count(chain, list.issuer(), &Certificate::issuer) > 0;
}

// Puts the certificate of the key first, and checks what a device will check.
void check_credentials(Signer& signer, int64_t now) {
  Credentials& credentials = signer.terms.credentials;
  Chain& chain = credentials.certificates;
  ensure(!chain.empty() || credentials.revocations.empty(),
         "a revocation list needs a certificate; add --cert");
  ensure(chain.size() <= kMaxChainLength && credentials.revocations.size() <= kMaxRevocationLists,
         format_text("a signature holds at most {} certificates and {} revocation lists", kMaxChainLength,
                     kMaxRevocationLists));
  if (chain.empty()) return;
  for (const RevocationList& list : credentials.revocations) {
    ensure(is_for_chain(list, chain), format_text("devices would ignore the list of {}, which is not above "
                                                  "the signer; revoke that authority itself",
                                                  list.issuer()));
  }
  // A token may not hand out the public half, so the key is asked for a signature.
  const std::string proof = signer.key.sign("");
  const auto own =
      std::ranges::find_if(chain, [&](const auto& each) { return each.key().has_signed("", proof); });
  ensure(own != chain.end(), "no certificate in --cert belongs to that key; give the signer's own too");
  std::rotate(chain.begin(), own, own + 1);
  for (const Certificate& certificate : chain) {
    if (certificate.valid_until() < now && !certificate.is_self_signed())
      throw Error(format_text("the certificate of {} expired at {}; issue a new one", certificate.subject(),
                              local_time_text(certificate.valid_until())));
    for (const RevocationList& list : credentials.revocations)
      ensure(!list.names(certificate),
             format_text("the certificate of {} is revoked", certificate.subject()));
  }
}

// Returns the manifest with the new signature.
std::string sign_again(const std::string& text, Signer signer, const std::optional<Trust>& earlier_signers) {
  const ManifestFile file = ManifestFile::parse(text);
  if (earlier_signers) file.verify(*earlier_signers);
  packed_files_in(file.body);
  // Only a later time ends an expiry that devices have heard of.
  if (file.terms.expires) signer.terms.signed_at = std::time(nullptr);
  // A device that was away has yet to hear of the revocations.
  std::vector<RevocationList>& lists = signer.terms.credentials.revocations;
  for (const RevocationList& list : file.terms.credentials.revocations) {
    if (is_for_chain(list, signer.terms.credentials.certificates) && lists.size() < kMaxRevocationLists &&
        std::ranges::count(lists, list.issuer(), &RevocationList::issuer) == 0)
      lists.push_back(list);
  }
  return sign_manifest(file.body, signer);
}

Release release_in(const std::string& manifest) {
  const std::string_view body = ManifestFile::parse(manifest).body;
  return {parse_json(body).at("version"), digest_of(body), 0, {}};
}

}  // namespace

Signer open_signer(const SigningRequest& request) {
  const auto passphrase = request.passphrase_file.empty()
                              ? std::nullopt
                              : std::optional(read_passphrase(request.passphrase_file));
  Signer signer{open_private_key(request.key, passphrase)};
  ensure(signer.key.is_fit_to_sign(),
         "that key cannot sign a bundle; use Ed25519, ECDSA, or RSA from 2048 bits");
  for (const Path& file : request.credential_files) {
    const Credentials found = Credentials::read(file);
    ensure(found.keys.empty(),
           file.string() + " holds a bare public key; give certificates, or leave --cert out");
    signer.terms.credentials.add(found);
  }
  const int64_t now = std::time(nullptr);
  // With a plain Ed25519 key, the same release gives the same bundle.
  signer.terms.signed_at = !signer.key.is_ed25519() || !request.credential_files.empty() || request.lifetime
                               ? now
                               : kNoSigningTime;
  if (request.lifetime)
    signer.terms.expires = now + std::chrono::ceil<std::chrono::seconds>(*request.lifetime).count();
  check_credentials(signer, now);
  return signer;
}

std::string trust_anchor_of(const Signer& signer) {
  const Chain& chain = signer.terms.credentials.certificates;
  if (chain.empty()) return signer.key.public_pem();
  const auto root = std::ranges::find_if(chain, &Certificate::is_self_signed);
  return root == chain.end() ? "" : root->pem();
}

void write_one_file(const Path& file, std::string_view manifest,
                    const std::function<Stream(const Payload&)>& packed) {
  LinuxFileSystem files;
  const auto contents = [&](const Sink& sink) {
    sink(head_of_file(manifest));
    for (const FileLayout layout(manifest); const FileLayout::Member& member : layout.members()) {
      verify_packed(member.payload, [&](const Sink& checker) {
        packed(member.payload)([&](std::string_view piece) {
          checker(piece);
          sink(piece);
        });
      });
    }
  };
  files.replace(file, [&](const Path& temporary) { files.write(temporary, {}, contents, nullptr); });
}

Release sign_bundle(const Path& bundle, const Signer& signer, const std::optional<Trust>& earlier_signers,
                    const Path& output) {
  LinuxFileSystem files;
  const Path path = std::filesystem::weakly_canonical(std::filesystem::absolute(bundle));
  if (!files.exists(path)) throw Error(ErrorCode::NotFound, bundle.string() + " does not exist");
  const bool is_directory = std::filesystem::is_directory(path);
  const bool is_manifest = !is_directory && path.filename() == kManifestFile;
  const Path target = output.empty() ? path : std::filesystem::absolute(output);
  if (!output.empty() && (is_manifest || !output.native().ends_with(kOneFileSuffix)))
    throw Error(ErrorCode::Usage, "--output writes a whole bundle as one file, whose name ends in .tally");

  const Descriptor lock = lock_directory(is_directory && output.empty() ? path : target.parent_path());
  std::unique_ptr<Source> source = std::make_unique<FileSource>(files, path);
  if (is_directory || is_manifest)
    source = std::make_unique<DirectorySource>(files, is_manifest ? path.parent_path() : path);
  const std::string before = source->manifest().value();
  try {
    const std::string manifest = sign_again(before, signer, earlier_signers);
    Release release = release_in(manifest);
    if (!is_manifest) source->inspect(packed_files_in(ManifestFile::parse(manifest).body));
    if (is_manifest || (is_directory && output.empty())) {
      files.replace(is_manifest ? path : path / kManifestFile, manifest);
    } else {
      write_one_file(target, manifest, [&](const Payload& payload) -> Stream {
        return [&](const Sink& sink) { source->fetch(payload, {Range()}, sink).value(); };
      });
    }
    return release;
  } catch (const std::exception& error) {
    throw Error::from(error).within(bundle.native(), ErrorCode::BadBundle);
  }
}

}  // namespace tally::update
