// The verbs for the machine that builds releases.
#include <sys/stat.h>

#include "userspace/files/linux_file_system.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyupdate/terminal.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"
#include "userspace/publish/bundler.hpp"
#include "userspace/publish/image.hpp"
#include "userspace/publish/initramfs.hpp"
#include "userspace/publish/readiness.hpp"
#include "userspace/publish/workshop.hpp"
#include "userspace/update/bundle/private_key.hpp"

namespace tally::update {
namespace {

BundleTerms open_terms(const std::optional<SigningRequest>& signing, const Path& output) {
  if (!signing) return {};
  for (const Path& input : {Path(signing->key), signing->passphrase_file}) keep_apart(input, output);
  for (const Path& input : signing->credential_files) keep_apart(input, output);
  BundleTerms terms{open_signer(*signing)};
  terms.secrets.add_file(signing->key);
  return terms;
}

std::vector<Certificate> read_recipients(const std::vector<Path>& files) {
  Chain recipients;
  for (const Path& file : files) {
    const Chain found = Credentials::read(file).certificates;
    ensure(!found.empty(), file.string() + " holds no certificate; give the device's");
    // A file may hold a device's whole chain.
    std::ranges::copy_if(found, std::back_inserter(recipients),
                         [&](const Certificate& each) { return !each.has_issued_any_of(found); });
  }
  return recipients;
}

}  // namespace

void make_key(const Options& options, const Path& private_file, const Path& passphrase_file) {
  const std::string passphrase = passphrase_file.empty() ? "" : read_passphrase(passphrase_file);
  const Path public_file = Path(private_file).replace_extension(".pub.pem");
  LinuxFileSystem files;
  for (const Path& file : {private_file, public_file}) {
    if (files.exists(file))
      throw Error(file.string() + " exists, and devices may trust it; choose another name");
  }
  const Key key = Key::generate();
  // Not even the temporary file may be open to others.
  ::umask(S_IRWXG | S_IRWXO);
  files.replace(private_file, [&](const Path& temporary) {
    files.write(temporary, {Placement::Mode::File, 0, S_IRUSR | S_IWUSR},
                stream_of(key.private_pem(passphrase)), nullptr);
  });
  files.replace(public_file, key.public_pem());
  if (options.format != Format::Text)
    return print_json({{"privateKey", private_file}, {"publicKey", public_file}}, options.format);
  print_line("Wrote " + private_file.string() + ". Keep it secret, and off the devices.");
  print_line("Wrote " + public_file.string() + ". Put it into /etc/tallyboot/keys on each device.");
}

void bundle_release(const Options& options, const Path& release_file,
                    const std::optional<SigningRequest>& signing, const std::vector<Path>& recipient_files,
                    const Path& output) {
  Terminal terminal;
  Release release;
  in_workshop(output, [&] {
    BundleTerms terms = open_terms(signing, output);
    terms.recipients = read_recipients(recipient_files);
    const auto check_root = [&](const FileTree& root, const RootForm& form) {
      check_release_root(root, form, Toml::read(release_file), terms.signer, terminal);
    };
    release = make_bundle(release_file, terms, output, terminal, check_root).release;
  });
  if (options.format != Format::Text)
    return print_json({{"version", release.version}, {"digest", release.digest}}, options.format);
  print_line(format_text("Release {} is in {}.{}", release.version, output.native(),
                         signing ? "" : " No device takes it before 'tallyupdate sign'."));
}

void sign(const Options& options, const Path& bundle, const SigningRequest& signing,
          const std::vector<Path>& earlier_signer_files, const Path& output) {
  std::optional<Trust> earlier_signers;
  if (!earlier_signer_files.empty()) earlier_signers = Trust{{}, std::string(kAnyPurpose)};
  for (const Path& file : earlier_signer_files) earlier_signers->add(Credentials::read(file));
  const Release release =
      sign_bundle(bundle, open_terms(signing, output).signer.value(), earlier_signers, output);
  if (options.format != Format::Text)
    return print_json({{"version", release.version}, {"digest", release.digest}}, options.format);
  print_line(format_text("Release {} is signed, in {}.", release.version,
                         (output.empty() ? bundle : output).native()));
}

void build_image(const Options& options, const Path& image_file, const SigningRequest& signing,
                 const Path& output, ImageProduct product) {
  Terminal terminal;
  if (product == ImageProduct::Kernel) {
    in_workshop(output,
                [&] { make_kernel_image(image_file, open_terms(signing, output), output, terminal); });
    if (options.format != Format::Text) return print_json({{"output", output}}, options.format);
    return print_line(
        format_text("The kernel is in {}. A release takes it as the 'uki' of an entry.", output.native()));
  }
  Release release;
  in_workshop(output,
              [&] { release = make_disk_image(image_file, open_terms(signing, output), output, terminal); });
  if (options.format != Format::Text)
    return print_json({{"version", release.version}, {"digest", release.digest}, {"output", output}},
                      options.format);
  print_line(format_text("{} boots into release {}.", output.native(), release.version));
}

void write_agent_files(const Options& options, const Path& initramfs) {
  Strings faults;
  const Settings settings = Settings::read(options.config_directory());
  const Trust trust = Trust::read(options.config_directory() / "keys", settings.signer_purpose, faults);
  LinuxFileSystem files;
  for (const auto& [path, text] : agent_files(settings, trust)) {
    files.make_directories((initramfs / path.relative_path()).parent_path());
    files.replace(initramfs / path.relative_path(), text);
  }
}

}  // namespace tally::update
