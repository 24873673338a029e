// The earlier entry is not ours to rename, so its trial is one boot through the one-shot variable. Our own
// entries stay ahead of it until the commit.
#include "userspace/update/kinds/entry_removal.hpp"

#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/update/kinds/own_entries.hpp"

namespace tally::update {
namespace {

struct EarlierEntry {
  std::string id;
  // The loader has fallen back to it already, so it needs no one-shot, and no reboot leads away from it.
  bool is_first = false;
};

void to_json(Json& json, const EarlierEntry& entry) {
  json = {{"target", entry.id}, {"isFirst", entry.is_first}};
}

void from_json(const Json& json, EarlierEntry& entry) {
  entry = {json.value("target", ""), json.value("isFirst", false)};
}

class EntryRemoval final : public Component, public Bootable {
 public:
  using Component::Component;

  std::vector<SpaceNeed> check() override {
    find_earlier();
    return {};
  }

  void prepare() override {
    earlier_ = find_earlier();
    store_state(earlier_);
  }

  void start() override {}

  void launch() override {
    if (!earlier_.is_first) set_one_shot(earlier_.id);
  }

  // The running entry cannot be removed, but it can be put last.
  void apply() override {
    const BootArea area = device().open_boot().value();
    EntryEditor editor(area.volumes, device().variables);
    for (EntryFile* file : editor.catalog().files()) {
      if (file->name.state() != EntryState::Bad && own_.includes(file->name.id(), editor.catalog(), area))
        editor.mark_bad(*file);
    }
    files().sync(on_disk(area, kEntriesDirectory));
  }

  void revert() override {
    if (device().variables.get_text(var::kEntryOneShot) == earlier_.id) set_one_shot("");
  }

  void finish(const std::vector<Release>& /*kept*/) override {
    if (is_committed()) own_.prune(device().open_boot().value(), [](const EntryFile&) { return true; });
  }

  std::string boot_target() override { return earlier_.is_first ? "" : earlier_.id; }

  bool is_live() override {
    if (earlier_.is_first && transaction().phase == Phase::Reverting) return false;
    return system().identity().matches(earlier_.id);
  }

  std::optional<BootFailure> boot_failure() override {
    if (system().boot_id() == transaction().boot_id_after_launch) return std::nullopt;
    return BootFailure{earlier_.id + " did not boot, or was reset before its health checks passed"};
  }

 private:
  // Returns the entry that the loader will start once our own are gone.
  EarlierEntry find_earlier() const {
    const BootArea area = device().open_boot().value();
    const Catalog catalog = read_catalog(area.volumes, device().variables);
    const auto steps =
        forecast_boot(catalog, area.volumes, persistent_preferences(catalog.config, device().variables))
            .steps;
    const auto found = std::find_if(steps.begin(), steps.end(), [&](const BootForecast::Step& step) {
      return !own_.includes(step.entry->id, catalog, area);
    });
    if (found == steps.end() || !found->entry->is_kernel() || found->entry->state() != EntryState::Good) {
      throw Error(
          ErrorCode::NoEarlierRelease,
          format_text("release {} brought no kernel, and the entry that it ran on is gone or not good; "
                      "install a release that has a kernel",
                      transaction().release.version));
    }
    return {found->entry->id, found == steps.begin()};
  }

  void set_one_shot(const std::string& id) {
    require(id.empty() ? device().variables.set(var::kEntryOneShot, "")
                       : device().variables.set_text(var::kEntryOneShot, id),
            format_text("cannot set {}", var::kEntryOneShot.name));
  }

  OwnEntries own_{device()};
  EarlierEntry earlier_ = load_state<EarlierEntry>();
};

}  // namespace

std::unique_ptr<Component> make_entry_removal(ComponentContext context) {
  return make_component<EntryRemoval>(std::move(context));
}

}  // namespace tally::update
