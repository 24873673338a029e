// The verbs for the machine that builds releases.
#include <sys/stat.h>

#include "userspace/cli/output.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/tallyupdate/terminal.hpp"
#include "userspace/tallyupdate/verbs.hpp"
#include "userspace/update/publish/bundler.hpp"
#include "userspace/update/publish/image.hpp"
#include "userspace/update/publish/initramfs.hpp"

namespace tally::update {

void make_key(const Options& options, const Path& private_file) {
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
    files.write(temporary, {Placement::Mode::File, 0, S_IRUSR | S_IWUSR}, stream_of(key.private_pem()),
                nullptr);
  });
  files.replace(public_file, key.public_pem());
  if (options.format != Format::Text)
    return print_json({{"privateKey", private_file}, {"publicKey", public_file}}, options.format);
  print_line("Wrote " + private_file.string() + ". Keep it secret, and off the devices.");
  print_line("Wrote " + public_file.string() + ". Put it into /etc/tallyboot/keys on each device.");
}

void bundle_release(const Options& options, const Path& release_file, const Path& key_file,
                    const Path& output) {
  Terminal terminal;
  const Release release = make_bundle(release_file, Key::read_private(key_file), output, terminal).release;
  if (options.format != Format::Text)
    return print_json({{"version", release.version}, {"digest", release.digest}}, options.format);
  print_line(format_text("Release {} is in {}.", release.version, output.native()));
}

void build_image(const Options& options, const Path& image_file, const Path& key_file, const Path& output,
                 ImageProduct product) {
  Terminal terminal;
  const Key key = Key::read_private(key_file);
  if (product == ImageProduct::Kernel) {
    make_kernel_image(image_file, key, output, terminal);
    if (options.format != Format::Text) return print_json({{"output", output}}, options.format);
    return print_line(
        format_text("The kernel is in {}. A release takes it as the 'uki' of an entry.", output.native()));
  }
  const Release release = make_disk_image(image_file, key, output, terminal);
  if (options.format != Format::Text)
    return print_json({{"version", release.version}, {"digest", release.digest}, {"output", output}},
                      options.format);
  print_line(format_text("{} boots into release {}.", output.native(), release.version));
}

void write_agent_files(const Options& options, const Path& initramfs) {
  Strings faults;
  const std::vector<Key> keys = Key::read_trusted(options.config_directory() / "keys", faults);
  LinuxFileSystem files;
  for (const auto& [path, text] : agent_files(Settings::read(options.config_directory()), keys)) {
    files.make_directories((initramfs / path.relative_path()).parent_path());
    files.replace(initramfs / path.relative_path(), text);
  }
}

}  // namespace tally::update
