// A kernel or a unified kernel image, as a counted entry. Entries are update-N.conf, with files in
// /tallyboot/N.
#include "shared/nvram_counters.hpp"
#include "shared/order.hpp"
#include "userspace/boot/bless.hpp"
#include "userspace/boot/entry_editor.hpp"
#include "userspace/boot/kernel_options.hpp"
#include "userspace/boot/outlook.hpp"
#include "userspace/update/components/component.hpp"
#include "userspace/update/journal_file.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kStemPrefix = "update-";
constexpr std::string_view kKernelsDirectory = "/tallyboot";
// In a kernel's directory, it names the installation that wrote it, since several may share the partition.
constexpr const char* kOwnerFile = "owner";
constexpr size_t kMaxOwnerBytes = 4096;
// For directories and partly used clusters, and so that the loader can still rename.
constexpr int64_t kSpareBootBytes = int64_t{1024} * 1024;

std::optional<uint32_t> number_in(const std::string& id) {
  const std::string stem = lower_case(EntryName::parse(id).stem);
  return stem.starts_with(kStemPrefix) ? parse_decimal(stem.substr(kStemPrefix.size())) : std::nullopt;
}

EntryFile* file_with_id(Catalog& catalog, std::string_view id) {
  for (EntryFile* file : catalog.files()) {
    if (equal_any_case(file->name.id(), id)) return file;
  }
  return nullptr;
}

Path on_disk(const BootArea& area, std::string_view path) {
  return area.root / path.substr(1);
}

class EntryComponent final : public Component {
 public:
  using Component::Component;

  Needs check() override {
    const BootArea area = job_.device.open_boot();
    Catalog catalog = read_catalog(area.volumes, job_.device.variables);
    const std::string id = next_id(catalog, area);
    std::vector<Problem> problems;
    const EntryName name = name_for(id);
    const EntryFile file{area.partition, std::string(kEntriesDirectory), name.file_name(), name};
    Entry entry = require(parse_entry(file, describe(id, fallback_in(catalog, area)), problems),
                          "the entry is unusable");

    int64_t bytes = unpacked_bytes() + kSpareBootBytes;
    for (const EntryFile* old : catalog.files()) {
      if (!has_failed(*old) || !is_own(*number_in(old->name.id()), catalog, area)) continue;
      for (const Path& path : files_.list(on_disk(area, directory_of(old->name.id()))))
        bytes -= static_cast<int64_t>(files_.size_of(path).value_or(0));
    }
    catalog.entries.push_back(std::move(entry));
    sort_entries(catalog.entries);
    require_first(catalog, id);
    return {{area.root, bytes}};
  }

  void prepare() override {
    const BootArea area = job_.device.open_boot();
    Catalog catalog = EntryEditor(area.volumes, job_.device.variables).catalog();
    change().target = next_id(catalog, area);
    change().previous = fallback_in(catalog, area).id;
  }

  void start() override {
    const BootArea area = job_.device.open_boot();
    prune(area, [&](const EntryFile& file) { return has_failed(file); });
    const Path directory = on_disk(area, directory_of(change().target));
    const std::string owner = claim_installation();
    files_.make_directories(directory);
    files_.replace(directory / kOwnerFile, owner);
    for (size_t i = 0; i < spec().files.size(); ++i)
      job_.store.place(spec().files[i], on_disk(area, path_of(change().target, i)), label("writing"));
  }

  void launch() override {
    const BootArea area = job_.device.open_boot();
    Catalog catalog = EntryEditor(area.volumes, job_.device.variables).catalog();
    const Path directory = on_disk(area, kEntriesDirectory);
    files_.make_directories(directory);
    if (file_with_id(catalog, change().target) != nullptr) return files_.sync(directory);
    // A count in NVRAM for an earlier file of this name must not pass to the new one.
    if (job_.device.variables.get(var::kCounters))
      require(save_nvram_counters(catalog.files(), job_.device.variables),
              concat({"cannot set ", var::kCounters.name}));
    const std::string text = describe(change().target, fallback_in(catalog, area));
    files_.replace(directory / name_for(change().target).file_name(), text);
  }

  void verify() override {
    if (!is_live()) return;
    const BootArea area = job_.device.open_boot();
    Catalog catalog = read_catalog(area.volumes, job_.device.variables);
    const auto booted = BootedTry::read(job_.device.variables);
    if (booted && booted->locate(catalog) != nullptr &&
        bless_state(catalog, job_.device.variables) == BlessState::Bad)
      throw Error(change().target + " was marked bad");
  }

  void apply() override {
    const BootArea area = job_.device.open_boot();
    EntryEditor editor(area.volumes, job_.device.variables);
    editor.mark_good(editor.find(change().target));
    files_.sync(on_disk(area, kEntriesDirectory));
  }

  void revert() override {
    const BootArea area = job_.device.open_boot();
    EntryEditor editor(area.volumes, job_.device.variables);
    EntryFile* file = file_with_id(editor.catalog(), change().target);
    if (file == nullptr) return;
    editor.mark_bad(*file);
    files_.sync(on_disk(area, kEntriesDirectory));
  }

  void finish(const std::vector<Release>& /*kept*/) override {
    if (change().starts == 0) return;
    // A bad entry is still the loader's last resort, and must not be once its root is gone.
    const bool had_root = job_.transaction.change_of(Kind::Rootfs) != nullptr;
    prune(job_.device.open_boot(), [&](const EntryFile& file) {
      const bool is_new = equal_any_case(file.name.id(), change().target);
      return is_committed() ? !is_new && !equal_any_case(file.name.id(), change().previous)
                            : is_new && had_root;
    });
  }

  RebootNeed reboot_need() const override { return RebootNeed::Full; }
  bool is_live() override { return job_.device.identity().matches(change().target); }

  std::optional<std::string> failure() override {
    Catalog catalog = read_catalog(job_.device.open_boot().volumes, job_.device.variables);
    const EntryFile* file = file_with_id(catalog, change().target);
    if (file == nullptr) return change().target + " is gone from the boot partition";
    const auto& counter = file->name.counter;
    if (!counter || (counter->done == 0 && counter->left > 0)) return std::nullopt;
    return job_.device.judge.why_failed(change().target);
  }

 private:
  EntryName name_for(const std::string& id) const {
    return EntryName::parse(id).with(Counter::fresh(job_.device.settings.tries));
  }

  // The history tells entries apart by their ids, so none is used twice.
  std::string next_id(Catalog& catalog, const BootArea& area) const {
    uint32_t number = job_.transaction.serial;
    for (const EntryFile* file : catalog.files())
      number = std::max(number, number_in(file->name.id()).value_or(0) + 1);
    // Another installation may have written its files, and not yet their entry.
    while (!is_own(number, catalog, area)) ++number;
    return concat({kStemPrefix, decimal(number), ".conf"});
  }

  Path installation_file() const {
    return update_directory(job_.device.settings.state_directory) / "installation";
  }

  // Returns this installation's name, which it makes up the first time. Nothing else that it has is unique.
  std::string claim_installation() const {
    if (auto name = files_.read_text(installation_file(), kMaxOwnerBytes)) return std::move(*name);
    const Moment moment = job_.device.moment();
    std::string name = concat({"tallyboot-owner\t1\n", moment.boot_id, "\t", std::to_string(moment.time),
                               "\t", job_.device.settings.state_directory.native(), "\n"});
    files_.replace(installation_file(), name);
    return name;
  }

  // Release 0.1.0 wrote no owner. Its entries are ours if they mount the root that the running entry does.
  bool is_own(uint32_t number, const Catalog& catalog, const BootArea& area) const {
    const Path directory = on_disk(area, kKernelsDirectory) / decimal(number);
    if (const auto owner = files_.read_text(directory / kOwnerFile, kMaxOwnerBytes))
      return owner == files_.read_text(installation_file(), kMaxOwnerBytes);
    const BootIdentity booted = job_.device.identity();
    std::optional<std::string> its_root;
    std::optional<std::string> our_root;
    for (const Entry& entry : catalog.entries) {
      if (number_in(entry.id) == number) its_root = root_location(options_of(entry, area.volumes));
      if (booted.matches(entry.id)) our_root = root_location(options_of(entry, area.volumes));
    }
    return !its_root || its_root == our_root;
  }

  static std::string directory_of(const std::string& id) {
    return concat({kKernelsDirectory, "/", decimal(*number_in(id))});
  }
  std::string path_of(const std::string& id, size_t index) const {
    return concat({directory_of(id), "/", spec().files[index].name, index == 0 ? "" : "-" + decimal(index)});
  }

  bool has_failed(const EntryFile& file) const {
    return number_in(file.name.id()) && file.name.state() == EntryState::Bad;
  }

  // The running entry if it is good, or else the best one that is.
  const Entry& fallback_in(const Catalog& catalog, const BootArea& area) const {
    const Entry* best = nullptr;
    const BootIdentity booted = job_.device.identity();
    for (const Entry& entry : catalog.entries) {
      const bool is_good = entry.is_kernel() && entry.state() == EntryState::Good &&
                           check_files(entry, area.volumes[entry.file.partition]);
      if (is_good && (best == nullptr || booted.matches(entry.id))) best = &entry;
    }
    if (best == nullptr)
      throw Error(
          "there is no good entry to fall back to; wait for this boot's blessing, or use 'tallyctl mark'");
    return *best;
  }

  std::string describe(const std::string& id, const Entry& fallback) const {
    std::string text = concat({"title Release ", job_.transaction.release.version,
                               "\nsort-key 0-tallyupdate\nversion ", decimal(*number_in(id)), "\n"});
    // Options would replace those that are built into an image.
    const bool is_uki = spec().files.front().name == "uki";
    if (!is_uki && !spec().options && fallback.kind != EntryKind::Linux)
      throw Error(fallback.id + " has no options to take over; give the component its own 'options'");
    const std::string options = spec().options.value_or(is_uki ? "" : fallback.options);
    if (!options.empty()) text += "options " + options + "\n";
    for (size_t i = 0; i < spec().files.size(); ++i)
      text += concat({spec().files[i].name, " ", path_of(id, i), "\n"});
    return text;
  }

  void require_first(const Catalog& catalog, const std::string& id) const {
    const std::vector<Wish> wishes = lasting_wishes(catalog.config, job_.device.variables);
    const Entry& first = catalog.entries[make_plan(catalog, wishes).at(0).entry];
    if (first.id == id) return;
    for (const Wish& wish : wishes) {
      if (matches(wish.pattern, first))
        throw Error(concat({wish.source, " asks for '", wish.pattern,
                            "', so a new entry would never boot; clear that, or make it 'update-*'"}));
    }
    throw Error(first.id + " would still come first; change its sort-key, or set the default to 'update-*'");
  }

  // Of our own entries, apart from the running one. Each goes before its files.
  void prune(const BootArea& area, const std::function<bool(const EntryFile&)>& goes) {
    Catalog catalog = EntryEditor(area.volumes, job_.device.variables).catalog();
    std::set<std::string> in_use;
    for (const EntryFile* file : catalog.files()) {
      const auto number = number_in(file->name.id());
      if (!number || file->partition != area.partition) continue;
      if (goes(*file) && !job_.device.identity().matches(file->name.id()) && is_own(*number, catalog, area)) {
        files_.erase(on_disk(area, file->path()));
      } else {
        in_use.insert(decimal(*number));
      }
    }
    for (const Path& directory : files_.list(on_disk(area, kKernelsDirectory))) {
      const std::string name = directory.filename();
      const auto number = parse_decimal(name);
      if (!number || in_use.contains(name) || !is_own(*number, catalog, area)) continue;
      files_.sync(on_disk(area, kEntriesDirectory));
      files_.erase(directory);
    }
  }
};

}  // namespace

std::unique_ptr<Component> make_entry(Job job) {
  return std::make_unique<EntryComponent>(std::move(job));
}

}  // namespace tally::update
