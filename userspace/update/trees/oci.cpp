#include "userspace/update/trees/oci.hpp"

#include "shared/product.hpp"
#include "userspace/base/json.hpp"

namespace tally::update {
namespace {

constexpr uint64_t kMaxOciJsonBytes = uint64_t{4} * 1024 * 1024;
constexpr std::string_view kOciArchitecture = TALLYBOOT_OCI_ARCHITECTURE;

const Item& oci_file(const Items& layout, const std::string& name) {
  const auto found = layout.find(name);
  if (found == layout.end() || !S_ISREG(found->second->mode))
    throw Error(name + " is missing; export the image again");
  return *found->second;
}

const Item& oci_blob(const Items& layout, const Json& descriptor) {
  const std::string digest = descriptor.at("digest");
  const std::string name = "blobs/" + replace_all(digest, ':', '/');
  const Item& blob = oci_file(layout, name);
  if (digest != "sha256:" + blob.value)
    throw Error(name + " does not match its SHA-256 digest; export the image again");
  return blob;
}

Json oci_json(const Item& file) {
  if (file.contents.range.length > kMaxOciJsonBytes)
    throw Error("an index or a manifest is larger than 4 MiB");
  return parse_json(file.contents.text());
}

Json choose_image(Json images) {
  const auto keep_only = [&](const auto& fits) {
    if (images.size() < 2) return;
    auto& list = images.get_ref<Json::array_t&>();
    std::erase_if(list, [&](const Json& image) {
      return image.contains("platform") && !fits(image.at("platform").value("architecture", ""));
    });
  };
  // Docker lists each image's attestation as an image for an unknown processor.
  keep_only([](const std::string& architecture) { return architecture != "unknown"; });
  keep_only([](const std::string& architecture) { return architecture == kOciArchitecture; });
  const auto is_the_first = [&](const Json& image) { return image.at("digest") == images[0].at("digest"); };
  if (images.empty() || !std::all_of(images.begin(), images.end(), is_the_first))
    throw Error(format_text("it has {} images for this processor; export exactly one", images.size()));
  return images[0];
}

std::vector<Contents> find_oci_layers(const Items& layout) {
  // Nothing can hold its own digest, so this ends.
  Json json = oci_json(oci_file(layout, "index.json"));
  while (json.contains("manifests")) json = oci_json(oci_blob(layout, choose_image(json.at("manifests"))));
  std::vector<Contents> layers;
  for (const Json& layer : json.at("layers")) layers.push_back(oci_blob(layout, layer).contents);
  return layers;
}

// A layer that comes twice is a link to the first.
const Item& docker_file(const Items& saved, const Path& name) {
  const auto found = saved.find(name.lexically_normal());
  const bool is_link = found != saved.end() && S_ISLNK(found->second->mode);
  return oci_file(saved, (is_link ? name.parent_path() / found->second->value : name).lexically_normal());
}

std::vector<Contents> find_docker_layers(const Items& saved) {
  const Json images = oci_json(oci_file(saved, "manifest.json"));
  if (images.size() != 1) throw Error(format_text("it has {} images; export exactly one", images.size()));
  const Json config = oci_json(docker_file(saved, images.at(0).at("Config").get<std::string>()));
  const Json& digests = config.at("rootfs").at("diff_ids");
  std::vector<Contents> layers;
  for (const std::string name : images.at(0).at("Layers")) {
    const Item& layer = docker_file(saved, name);
    // A compressed layer is named by its own digest.
    if (digests.at(layers.size()) != "sha256:" + layer.value && !contains(name, layer.value))
      throw Error(name + " does not match its SHA-256 digest; export the image again");
    layers.push_back(layer.contents);
  }
  if (layers.size() != digests.size()) throw Error("some of its layers are missing; export the image again");
  return layers;
}

}  // namespace

bool is_container_image(const Items& items) {
  const auto manifest = items.find("manifest.json");
  return items.contains("oci-layout") ||
         (manifest != items.end() && manifest->second->contents.range.length <= kMaxOciJsonBytes &&
          S_ISREG(manifest->second->mode) && contains(manifest->second->contents.text(), R"("Layers")"));
}

std::vector<Contents> find_layers(const Items& image) {
  try {
    std::vector<Contents> layers =
        image.contains("oci-layout") ? find_oci_layers(image) : find_docker_layers(image);
    if (layers.empty()) throw Error("its image has no layers; export it again, with them");
    return layers;
  } catch (const Json::exception& error) {
    throw Error(format_text("its index or its manifest is malformed ({})", error.what()));
  }
}

}  // namespace tally::update
