#include "userspace/update/release.hpp"

#include <set>

#include "shared/unicode.hpp"
#include "userspace/boot/kernel_settings.hpp"

namespace tally::update {
namespace {

constexpr size_t kMaxNameBytes = 64;
constexpr size_t kMaxComponents = 64;
constexpr size_t kMaxFilesOfComponent = 64;
constexpr uint64_t kMaxPayloadBytes = uint64_t{1} << 44;

void insist(bool holds, std::string_view complaint) {
  if (!holds) throw Error(std::string(complaint));
}

void check_short_name(std::string_view what, std::string_view name) {
  check_name(what, name);
  insist(name.size() <= kMaxNameBytes, concat({what, " is longer than ", decimal(kMaxNameBytes), " bytes"}));
}

void check_payload(const Payload& file) {
  insist(is_file_name(file.name) && printable(file.name) == file.name,
         "'" + file.name + "' is not a plain file name");
  const bool is_sized = file.size <= kMaxPayloadBytes && file.packed_size <= kMaxPayloadBytes &&
                        file.piece_size > 0 && file.packed_size > 0 &&
                        file.pieces.size() == (file.packed_size - 1) / file.piece_size + 1;
  insist(is_sized && is_digest(file.digest) && is_digest(file.packed_digest) &&
             std::all_of(file.pieces.begin(), file.pieces.end(), is_digest),
         "the sizes or digests of '" + file.name + "' make no sense");
}

void check_entry(const Spec& spec, const Strings& names) {
  const auto is_extra = [](const std::string& name) { return name == "initrd" || name == "devicetree"; };
  const bool is_kernel =
      !names.empty() && names[0] == "linux" && std::all_of(names.begin() + 1, names.end(), is_extra);
  insist(is_kernel || names == Strings{"uki"},
         "an entry needs either 'linux', with any 'initrd', or 'uki' alone");
  insist(!spec.options || printable(*spec.options) == *spec.options,
         "'options' must be one line, without tabs");
}

void check_service(const Strings& names) {
  if (names.empty()) return;
  insist(names.size() == 2 && names[1] == "tree", "a service needs 'unit' and 'tree', or 'remove = true'");
  check_short_name("the unit's name", names[0]);
  insist(names[0].ends_with(".service") && !names[0].starts_with("tallyboot-"),
         "the unit's name must end in .service, and not start with tallyboot-");
}

void check_spec(const Spec& spec) {
  insist(spec.files.size() <= kMaxFilesOfComponent,
         "it has more than " + decimal(kMaxFilesOfComponent) + " files");
  Strings names;
  for (const Payload& file : spec.files) {
    check_payload(file);
    names.push_back(file.name);
  }
  switch (spec.kind) {
    case Kind::Entry: return check_entry(spec, names);
    case Kind::Service: return check_service(names);
    case Kind::Partition:
      return insist(names == Strings{"image"} && spec.files[0].size > 0, "a partition needs an 'image'");
    case Kind::Rootfs:
      return insist(
          names == Strings{"image"} && is_digest(spec.root) && (spec.base.empty() || is_digest(spec.base)),
          "a root needs an 'image' or a 'tree'");
    case Kind::Module:
      check_short_name("'module'", spec.module);
      return insist(std::set(names.begin(), names.end()).size() == names.size(),
                    "two of its files have one base name");
  }
}

}  // namespace

bool is_file_name(std::string_view name) {
  constexpr size_t kMaxFileNameBytes = 255;
  return !name.empty() && name != "." && name != ".." && name.size() <= kMaxFileNameBytes &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

bool is_digest(std::string_view text) {
  return text.size() == 64 && text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

bool Spec::installs_same_as(const Spec& other) const {
  if (kind == Kind::Rootfs) return kind == other.kind && root == other.root;
  const auto is_same = [](const Payload& a, const Payload& b) {
    return a.name == b.name && a.digest == b.digest;
  };
  return kind == other.kind && options == other.options && module == other.module &&
         metadata == other.metadata &&
         std::equal(files.begin(), files.end(), other.files.begin(), other.files.end(), is_same);
}

const Spec* Release::find(std::string_view name) const {
  const auto found =
      std::find_if(components.begin(), components.end(), [&](const Spec& spec) { return spec.name == name; });
  return found == components.end() ? nullptr : &*found;
}

const Spec* Release::find(Kind kind) const {
  const auto found =
      std::find_if(components.begin(), components.end(), [&](const Spec& spec) { return spec.kind == kind; });
  return found == components.end() ? nullptr : &*found;
}

void Manifest::check() const {
  check_short_name("'version'", release.version);
  insist(!compatible.empty(), "'compatible' is missing; name the kind of device");
  insist(!release.components.empty() && release.components.size() <= kMaxComponents,
         "a release needs from 1 to " + decimal(kMaxComponents) + " components");
  for (const Spec& spec : release.components) {
    check_short_name("a component's name", spec.name);
    try {
      insist(release.find(spec.name) == &spec, "another has the same name");
      insist(spec.kind < Kind::Rootfs || release.find(spec.kind) == &spec,
             "a release has only one of this kind");
      check_spec(spec);
    } catch (const Error& error) {
      throw Error(concat({"component '", spec.name, "': ", error.what()}));
    }
  }
  insist(release.find(Kind::Entry) == nullptr || release.find(Kind::Partition) == nullptr,
         "a release has an entry or a partition, not both; put the kernel into the partition's image");
}

}  // namespace tally::update
