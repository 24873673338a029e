#include "userspace/publish/factory_kernel.hpp"

#include "shared/version.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/publish/bundler.hpp"
#include "userspace/publish/efi_programs.hpp"
#include "userspace/update/kinds/initramfs_modules.hpp"

namespace tally::update {
namespace {

// docs/appliances.md gives the reason for each.
constexpr std::string_view kFactoryOptions =
    "root=PARTLABEL=data rootfstype=ext4 rw gpt fsck.repair=yes noresume systemd.gpt_auto=0 panic=10 "
    "rd.shell=0 "
    "rd.emergency=reboot";
constexpr std::string_view kKernelPrefix = "vmlinuz-";

// Returns the bytes of the first that the root has, or none.
std::string first_of(const FileTree& root, const std::vector<Path>& paths) {
  const auto found = std::ranges::find_if(paths, [&](const Path& path) { return root.has_file(path); });
  return found == paths.end() ? "" : root.find(*found)->contents.text();
}

std::string loader_for(const FileTree& root, std::string_view architecture) {
  const std::string name = format_text("lib/tallyboot/tallyboot{}.efi", architecture);
  return first_of(root, {"/usr/" + name, "/usr/local/" + name});
}

}  // namespace

FactoryKernel FactoryKernel::in_root(const FileTree& root, const ImageRecipe& recipe) {
  FactoryKernel kernel;
  for (const Path& path : root.list("/boot")) {
    const std::string name = path.filename();
    if (!name.starts_with(kKernelPrefix) || !root.has_file(path)) continue;
    const std::string version = name.substr(kKernelPrefix.size());
    if (kernel.version.empty() || std::is_gt(compare_versions(version, kernel.version)))
      kernel.version = version;
  }
  kernel.image = first_of(root, {format_text("/boot/{}{}", kKernelPrefix, kernel.version)});
  kernel.initramfs =
      first_of(root, {"/boot/initrd.img-" + kernel.version, "/boot/initramfs-" + kernel.version + ".img"});
  kernel.options = kFactoryOptions;
  append_words(kernel.options, recipe.options);
  return kernel;
}

FactoryKernel FactoryKernel::of_release(const FileTree& root, const ImageRecipe& recipe) {
  const Toml* entry = find_component(recipe.release, "entry");
  if (entry == nullptr) return in_root(root, recipe);
  const auto bytes_of = [&](const char* key) {
    const Toml* value = entry->find(key);
    std::vector<Path> files;
    for (const std::string& name : value != nullptr ? value->text_or_texts() : Strings())
      files.push_back(recipe.release_file.parent_path() / name);
    return join_initrds(files);
  };
  FactoryKernel kernel{bytes_of("linux"), bytes_of("uki"), bytes_of("initrd"), std::string(kFactoryOptions),
                       bytes_of("devicetree")};
  if (const Toml* options = entry->find("options")) append_words(kernel.options, options->text());
  append_words(kernel.options, recipe.options);
  if (!kernel.uki.empty()) {
    const Authenticode program(kernel.uki);
    kernel.initramfs = program.section(".initrd");
    kernel.options = program.section(".cmdline");
  }
  return kernel;
}

std::string efi_architecture(const FileTree& root) {
  for (const char* architecture : {"x64", "aa64"}) {
    if (!loader_for(root, architecture).empty()) return architecture;
  }
  return "";
}

std::string loader_in(const FileTree& root) {
  return loader_for(root, efi_architecture(root));
}

std::string make_uki(const FactoryKernel& kernel, const FileTree& root) {
  const Path path = format_text("/usr/lib/systemd/boot/efi/linux{}.efi.stub", efi_architecture(root));
  const std::string stub = root.has_file(path) ? first_of(root, {path}) : read_program(path).value_or("");
  if (stub.empty())
    throw Error(ErrorCode::NotFound,
                "a UKI needs " + path.string() + "; install systemd-boot-efi in the root");
  ProgramSections sections{{".osrel", first_of(root, {"/etc/os-release", "/usr/lib/os-release"})},
                           {".cmdline", kernel.options},
                           {".dtb", kernel.devicetree},
                           {".initrd", kernel.initramfs},
                           // An older stub unpacks the kernel in place, over whatever follows it.
                           {".linux", kernel.image}};
  std::erase_if(sections, [](const auto& section) { return section.second.empty(); });
  try {
    return with_sections_added(stub, sections);
  } catch (const Error& error) {
    throw error.within(path.native());
  }
}

}  // namespace tally::update
