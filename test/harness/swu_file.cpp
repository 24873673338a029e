#include "test/harness/swu_file.hpp"

#include "shared/text.hpp"

namespace tally::test {

SwuFile::SwuFile(const Path& image, const Path& target, bool is_zstd) {
  std::filesystem::create_symlink(image, directory_ / "image");
  write(
      directory_ / "sw-description",
      concat(
          {R"(software = { version = "1"; hardware-compatibility = ["1"]; bootloader_transaction_marker = false; )",
           R"(bootloader_state_marker = false; images: ({ filename = "image"; type = "raw"; installed-directly = true; )",
           is_zstd ? R"(compressed = "zstd"; )" : "", "device = \"", target.native(), "\"; sha256 = \"",
           must_run({"sha256sum", image}).substr(0, 64), "\"; }); };\n"}));
  // Newer releases must be told the kinds of signature and server. Older ones refuse the flags for that, but
  // ignore these settings.
  write(directory_ / "settings",
        R"(globals: { digest-provider = "opensslCMS"; }; suricatta: { server = "hawkbit"; };)");
  must_run({"sh", "-ec", "cd " + directory_.path().string() + R"(
openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key -out certificate \
  -addext keyUsage=digitalSignature -addext extendedKeyUsage=emailProtection
openssl cms -sign -in sw-description -out sw-description.sig -signer certificate -inkey key -outform DER -nosmimecap -binary
mkdir out
printf '%s\n' sw-description sw-description.sig image | cpio -oL -H crc >out/update.swu)"});
}

Strings SwuFile::swupdate(const Strings& words) const {
  // Newer builds have their sockets at a fixed path in /run, so they get a /run of their own.
  Strings command{"unshare",
                  "-rm",
                  "sh",
                  "-ec",
                  R"(mount -t tmpfs run /run; mkdir /run/swupdate; exec "$0" "$@")",
                  "env",
                  "no_proxy=*",
                  "TMPDIR=" + directory_.path().string(),
                  project_path("build/peers/usr/bin/swupdate"),
                  "-f",
                  directory_ / "settings",
                  "-k",
                  directory_ / "certificate",
                  "-H",
                  "board:1",
                  "-B",
                  "none"};
  command.insert(command.end(), words.begin(), words.end());
  return command;
}

}  // namespace tally::test
