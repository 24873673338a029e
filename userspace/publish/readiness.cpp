#include "userspace/publish/readiness.hpp"

#include "shared/unicode.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/trees/archive.hpp"

namespace tally::update {
namespace {

class Inspection {
 public:
  Inspection(const FileTree& root, const RootForm& form, std::optional<Signer> signer)
      : root_(root), form_(form), signer_(std::move(signer)) {}

  void check_start() {
    expect(has_any({"/etc/os-release", "/usr/lib/os-release"}),
           "the root has no os-release file; name the top of a whole system");
    expect(root_.has_file("/sbin/init") && (root_.find("/sbin/init")->mode & S_IXUSR) != 0,
           "the root has no /sbin/init; install systemd-sysv in it");
    expect(has_any({"/usr/lib/systemd/system/tallyboot-update.service",
                    "/usr/local/lib/systemd/system/tallyboot-update.service"}),
           "the root lacks tallyboot's units; install both packages in it");
  }

  void check_esp_tools() {
    expect(!efi_architecture(root_).empty(),
           "the root lacks tallyboot's loader; install both packages in it");
    expect(has_any({"/usr/sbin/fsck.vfat", "/sbin/fsck.vfat", "/usr/bin/fsck.vfat"}),
           "the root has no fsck for the ESP; install dosfstools in it");
    const std::string fstab = text_of("/etc/fstab");
    for (const std::string_view line : split(fstab, '\n')) {
      const std::string spaced = replace_all(line, '\t', ' ');
      auto fields = split(spaced, ' ');
      std::erase(fields, "");
      if (fields.size() < 3 || fields[0].starts_with('#') ||
          (fields[1] != "/efi" && fields[1] != "/boot/efi" && fields[1] != "/boot"))
        continue;
      expect(fields.size() > 5 && fields[5] != "0",
             format_text("the root's /etc/fstab never checks {}; end that line with 0 2, or remove it",
                         fields[1]));
    }
  }

  DeviceProfile check_settings(const Toml& release) {
    const Path file = Path(kConfigDirectory) / kSettingsFile;
    const std::string& compatible = required_key(release, "compatible").text();
    DeviceProfile profile;
    if (!root_.has_file(file)) {
      expect(false, format_text(R"(the root has no {}; write one, with compatible = "{}")", file.native(),
                                compatible));
      return profile;
    }
    try {
      profile.settings = Settings::parse("the root's " + file.string(), decode_file(text_of(file)));
    } catch (const Error& error) {
      expect(false, error.what());
      return profile;
    }
    const Settings& settings = profile.settings;
    if (settings.server.fault) expect(false, settings.server.fault->what());
    expect(settings.compatible == compatible,
           format_text(
               "the root's update.toml is compatible with '{}', and the release with '{}'; make them equal",
               settings.compatible, compatible));
    expect(form_.has_verity || !settings.root.requires_verity,
           "the root has require_verity; give its component verity = true");
    for (const Toml& table : release.find("component")->tables()) {
      const std::string& kind = required_key(table, "kind").text();
      expect(is_allowed(*find_kind(kind), settings),
             format_text("the root's require_verity rules out a {}; ship it in the root", kind));
    }
    profile.trust = read_trust(settings.signer_purpose);
    try {
      if (signer_) ManifestFile::parse(sign_manifest("", signer_)).verify(profile.trust);
    } catch (const Error& error) {
      expect(false,
             signer_->terms.credentials.certificates.empty()
                 ? "the root does not trust the signing key; copy its public half to /etc/tallyboot/keys"
                 : format_text("the root does not trust the release: {}", error.what()));
    }
    return profile;
  }

  void check_kernel(const FactoryKernel& kernel) {
    if (kernel.image.empty() && kernel.uki.empty())
      return expect(false, "the root's /boot has no kernel; install one, or give the release an entry");
    Spool spool;
    try {
      initramfs_ = read_initramfs(spool.add(stream_of(kernel.initramfs)).contents, spool);
    } catch (const Error& error) {
      return expect(false, format_text("the initramfs cannot be read ({}); build it again", error.what()));
    }
    const auto keys = initramfs_.find(Path(kAgentTrustDirectory).relative_path() / "keys/keys.pem");
    expect(has_early("tallyroot") && keys != initramfs_.end(),
           "the initramfs has no agent, or an old one; run 'update-initramfs -u' in the root, once it has "
           "tallyboot and "
           "its update.toml");
    expect(has_early("fsck.ext4") || has_early("e2fsck"),
           "the initramfs has no fsck for the data partition; install e2fsprogs in the root, and build it "
           "again");
    if (!kernel.uki.empty()) {
      expect(contains(kernel.options, "root="), "the UKI's options have no root=; add root=PARTLABEL=data");
      expect(!form_.has_verity || (keys != initramfs_.end() && trusts_signer(keys->second->contents.text())),
             "the UKI's initramfs does not trust the signing key; make it with 'tallyupdate image "
             "--kernel-only'");
    }
    check_modules(kernel.version.empty() ? version_in_initramfs() : kernel.version);
  }

  Strings faults;

 private:
  void expect(bool holds, std::string fault) {
    if (holds) return;
    fault[0] = static_cast<char>(std::toupper(fault[0]));
    faults.push_back(std::move(fault));
  }
  bool has_any(const std::vector<Path>& paths) const {
    return std::ranges::any_of(paths, [this](const Path& path) { return root_.has_file(path); });
  }
  std::string text_of(const Path& path) const {
    return root_.has_file(path) ? root_.find(path)->contents.text() : "";
  }

  // A module's name goes on with the suffix of its compression.
  bool has_early(const std::string& prefix) const {
    return std::ranges::any_of(initramfs_, [&](const auto& item) {
      return Path(item.first).filename().native().starts_with(prefix);
    });
  }

  std::string version_in_initramfs() const {
    for (const auto& [name, item] : initramfs_) {
      if (Path(name).parent_path().native().ends_with("lib/modules")) return Path(name).filename();
    }
    return "";
  }

  // A kernel whose initramfs has no modules needs none.
  void check_modules(const std::string& version) {
    if (version.empty()) return;
    const Path directory =
        root_.find("/lib/modules") != nullptr ? "/lib/modules/" + version : "/usr/lib/modules/" + version;
    if (!root_.has_file(directory / "modules.dep"))
      return expect(false, format_text("the root has no modules for its kernel {}; install them in {}",
                                       version, directory.native()));
    const std::string built_in = text_of(directory / "modules.builtin");
    Strings needed{"ext4", "loop", "overlay", kImageFormats[form_.format]};
    if (form_.has_verity) needed.emplace_back("dm-verity");
    for (const std::string& name : needed) {
      expect(has_early(name + ".ko") || contains(built_in, "/" + name + ".ko"),
             format_text("the initramfs lacks the module {}; take a kernel that has it, and build it again",
                         name));
    }
    expect(contains(built_in + text_of(directory / "modules.dep"), "/vfat.ko"),
           "the kernel cannot mount the ESP; take one with the module vfat");
  }

  bool trusts_signer(const std::string& pem) const {
    try {
      ManifestFile::parse(sign_manifest("", signer_))
          .verify({Credentials::parse(pem), std::string(kAnyPurpose)});
      return true;
    } catch (const Error&) {
      return false;
    }
  }

  Trust read_trust(const std::string& purpose) const {
    const Scratch scratch;
    for (const Path& path : root_.list(Path(kConfigDirectory) / "keys"))
      LinuxFileSystem().write(scratch / path.filename(), {}, stream_of(text_of(path)), nullptr);
    Strings ignored;
    return Trust::read(scratch / "", purpose, ignored);
  }

  const FileTree& root_;
  const RootForm& form_;
  std::optional<Signer> signer_;
  Items initramfs_;
};

void warn_of_shared_secrets(const FileTree& root, Progress& progress) {
  std::vector<Path> paths = root.list("/etc/ssh");
  std::erase_if(paths, [](const Path& path) { return !path.native().ends_with("_key"); });
  if (const Path seed = "/var/lib/systemd/random-seed"; root.has_file(seed)) paths.push_back(seed);
  for (const Path& path : paths)
    progress.warn(format_text("every device will have the same {}; remove it from the root", path.native()));
}

}  // namespace

DeviceProfile require_ready(const FileTree& root, const RootForm& form, const FactoryKernel& kernel,
                            const ImageRecipe& recipe, const Signer& signer, Progress& progress) {
  Inspection inspection(root, form, signer);
  inspection.check_start();
  inspection.check_esp_tools();
  DeviceProfile profile = inspection.check_settings(recipe.release);
  inspection.check_kernel(kernel);
  if (!inspection.faults.empty()) {
    throw Error(ErrorCode::DoesNotFit,
                format_text("the disk would not boot, or not update. {}.", join(inspection.faults, ". ")));
  }
  warn_of_shared_secrets(root, progress);
  return profile;
}

void check_release_root(const FileTree& root, const RootForm& form, const Toml& release,
                        const std::optional<Signer>& signer, Progress& progress) {
  Inspection inspection(root, form, signer);
  inspection.check_start();
  if (!inspection.faults.empty()) {
    throw Error(ErrorCode::DoesNotFit,
                format_text("no device could run this root. {}.", join(inspection.faults, ". ")));
  }
  inspection.check_esp_tools();
  // A key that the root trusts signs releases, whoever signs this one.
  Secrets trusted;
  for (const Key& key : inspection.check_settings(release).trust.keys) trusted.add(key);
  for (const auto& [name, item] : root.items()) {
    if (S_ISREG(item->mode)) trusted.refuse("the root's /" + name, item->contents);
  }
  for (const std::string& fault : inspection.faults) progress.warn(fault);
  warn_of_shared_secrets(root, progress);
}

}  // namespace tally::update
