#include "userspace/publish/bundler.hpp"

#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/files/scratch.hpp"
#include "userspace/publish/signing.hpp"
#include "userspace/update/bundle/one_file.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/root/root_fields.hpp"

namespace tally::update {
namespace {

const ComponentKind& kind_in(const Toml& table) {
  const Toml& word = required_key(table, "kind");
  if (const ComponentKind* kind = find_kind(word.text())) return *kind;
  std::vector<std::string_view> words;
  for (const ComponentKind* kind : component_kinds()) words.insert(words.begin(), kind->word);
  word.reject(format_text("'kind' needs {} or {}", join(std::span(words).first(words.size() - 1), ", "),
                          words.back()));
}

// Runs a validation, and reports its failure at that place in release.toml.
void validate_at(const Toml& place, const std::function<void()>& validate) {
  try {
    validate();
  } catch (const Error& error) {
    place.reject(error.what());
  }
}

Strings read_requirements(const Toml& value, Progress& progress) {
  const Strings known = supported_features();
  Strings features = value.texts();
  for (const std::string& feature : features) {
    validate_at(value, [&] { validate_name("a feature in 'requires'", feature); });
    if (std::count(known.begin(), known.end(), feature) == 0)
      progress.warn(format_text(
          "this tallyupdate has no feature '{}', so devices that run it will refuse the release", feature));
  }
  return features;
}

// Returns the manifest without its components.
Manifest read_heading(const Toml& document, Progress& progress) {
  allow_only_keys(document, "version, compatible, epoch, rollback_from, requires, component");
  const Toml& version = required_key(document, "version");
  // GCC 12 destroys the first members of a nested aggregate twice if a later initialiser throws.
  Manifest manifest;
  Release& release = manifest.release;
  release.version = version.text();
  manifest.compatible = required_key(document, "compatible").text();
  if (const Toml* epoch = document.find("epoch")) release.epoch = epoch->number(0, UINT32_MAX);
  if (const Toml* from = document.find("rollback_from")) manifest.rollback_from = from->text();
  if (const Toml* features = document.find("requires"))
    release.required_features = read_requirements(*features, progress);
  const Toml* components = document.find("component");
  if (components == nullptr || components->tables().empty())
    document.reject("there is nothing to install; add a [[component]]");
  validate_at(version, [&] { validate_name("'version'", release.version); });
  return manifest;
}

void add_requirement(Release& release, std::string_view feature) {
  if (std::ranges::count(release.required_features, feature) == 0)
    release.required_features.emplace_back(feature);
}

BundleContext make_context(const BundleTerms& terms, const Path& output, const InspectRoot& inspect_root) {
  BundleContext context{terms.signer ? trust_anchor_of(*terms.signer) : "",
                        source_date(),
                        inspect_root,
                        !terms.product.empty(),
                        terms.secrets,
                        terms.product.empty() ? output : terms.product};
  if (terms.signer) context.secrets.add(terms.signer->key);
  return context;
}

}  // namespace

Descriptor await_directory(const Path& directory, Progress& progress) {
  if (std::optional<Descriptor> lock = try_lock_directory(directory)) return std::move(*lock);
  progress.say("waiting for another run that writes into " + directory.string());
  return lock_directory(directory);
}

const Toml* find_component(const Toml& release, std::string_view kind) {
  const Toml* components = release.find("component");
  if (components == nullptr) return nullptr;
  for (const Toml& table : components->tables()) {
    if (kind_in(table).word == kind) return &table;
  }
  return nullptr;
}

void inspect_release_root(const Path& release_file, const BundleTerms& terms, Progress& progress,
                          const InspectRoot& inspect_root) {
  const Toml document = Toml::read(release_file);
  const BundleContext context = make_context(terms, {}, inspect_root);
  LinuxFileSystem files;
  const Toml& table = *find_component(document, kRootfsWord);
  Recipe recipe(table, context, files, progress, std::filesystem::absolute(release_file).parent_path(), {},
                Recipe::Pass::Inspection);
  kind_in(table).bundle(recipe);
}

std::optional<int64_t> source_date() {
  const std::string text = environment("SOURCE_DATE_EPOCH");
  if (text.empty()) return std::nullopt;
  if (const auto seconds = parse_decimal(text)) return *seconds;
  throw Error(ErrorCode::Usage, format_text("SOURCE_DATE_EPOCH is '{}'; give the seconds since 1970", text));
}

Manifest make_bundle(const Path& release_file, const BundleTerms& terms, const Path& output,
                     Progress& progress, const InspectRoot& inspect_root) {
  BundleContext context = make_context(terms, output, inspect_root);
  keep_apart(release_file, context.output);
  LinuxFileSystem files;
  if (!files.exists(release_file))
    throw Error(ErrorCode::NotFound, release_file.string() + " does not exist");
  const Toml document = Toml::read(release_file);
  Manifest manifest = read_heading(document, progress);
  if (!terms.recipients.empty()) {
    context.content_key = ContentKey::generate();
    add_requirement(manifest.release, kEncryptionFeature);
    for (const Certificate& each : terms.recipients)
      manifest.recipients.push_back(context.content_key->wrap_for(each));
  }

  // A directory whose name has the suffix stays a directory.
  const bool is_one_file =
      output.native().ends_with(kOneFileSuffix) && !std::filesystem::is_directory(output);
  const Path target = std::filesystem::absolute(output / "").parent_path();
  const std::optional<Scratch> scratch = is_one_file ? std::make_optional<Scratch>() : std::nullopt;
  const Path directory = scratch ? (*scratch / "").parent_path() : target;
  const auto add_components = [&](Manifest whole, Recipe::Pass pass) {
    for (const Toml& table : document.find("component")->tables()) {
      const ComponentKind& kind = kind_in(table);
      allow_only_keys(table, format_text("name, kind, {}", kind.recipe_keys));
      Recipe recipe(table, context, files, progress, std::filesystem::absolute(release_file).parent_path(),
                    directory, pass);
      whole.release.components.push_back(kind.bundle(recipe));
      for (const std::string& feature : recipe.required_features()) add_requirement(whole.release, feature);
      validate_at(table, [&] {
        whole.validate();
        validate_components(whole.release);
      });
    }
    return whole;
  };
  add_components(manifest, Recipe::Pass::Rehearsal);
  const Path shared = is_one_file ? target.parent_path() : target;
  files.make_directories(shared);
  const Descriptor lock = await_directory(shared, progress);
  manifest = add_components(manifest, Recipe::Pass::Packing);
  if (context.content_key) apply_to_digests(*context.content_key, manifest.release);
  const std::string text = sign_manifest(manifest.serialize(), terms.signer);
  if (is_one_file) {
    write_one_file(target, text, [&](const Payload& payload) -> Stream {
      return [&](const Sink& sink) { files.read(directory / payload.file_name(), {}, sink); };
    });
  } else {
    files.sync(directory);
    files.replace(directory / kManifestFile, text);
  }
  return ManifestFile::parse(text).read(manifest.release.required_features);
}

}  // namespace tally::update
