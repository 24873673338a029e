// A versioned tree and the unit that runs it.
#include <fmt/core.h>

#include "userspace/update/bundle/tree_stream.hpp"
#include "userspace/update/components/component.hpp"
#include "userspace/update/components/service_units.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kTreePlaceholder = "@TREE@";
constexpr Duration kUnitPause = std::chrono::milliseconds(250);

class ServiceComponent final : public Component {
 public:
  using Component::Component;

  Needs check() override {
    job_.device.systemd.userspace_start();
    if (is_removal()) return {};
    for (const Spec& other : job_.transaction.release.components) {
      if (&other != &spec() && other.kind == Kind::Service && !other.files.empty() &&
          other.files[0].name == unit())
        throw Error(concat({"'", other.name, "' has the unit ", unit(), " already"}));
    }
    for (const char* place : {"/etc/systemd/system", "/etc/systemd/system.control"}) {
      if (const Path own = job_.device.in_system(place) / unit(); files_.exists(own))
        throw Error(own.string() + " would hide the new unit; remove it");
    }
    // The tree passes through one file.
    return {{directory(), files_.exists(directory() / service_version(spec())) ? 0 : 2 * unpacked_bytes()}};
  }

  void prepare() override {
    if (is_removal()) return;
    const Path version = directory() / service_version(spec());
    files_.make_directories(directory());
    if (!files_.exists(version)) {
      const Path staging = directory() / ".staging";
      files_.remove(staging);
      job_.store.place(spec().files.at(1), staging / "stream", label("unpacking"));
      extract_tree(files_, staging / "stream", staging / "tree");
      files_.remove(staging / "stream");
      files_.write(staging / "unit", {}, stream_of(unit_text(version / "tree")), nullptr);
      files_.sync_all();
      files_.rename(staging, version);
    }
    files_.sync(directory());
  }

  void start() override {}

  // With a reboot to come, the new version must not meet the old kernel or root.
  void launch() override {
    if (!needs_reboot(job_.transaction)) attach(&spec());
  }

  void verify() override {
    attach(&spec());
    if (is_removal()) return;
    if (active_since_) return require_still_running();
    const ServiceSettings& limits = job_.device.settings.services;
    const UnitStatus status = await_job();
    if (status.has_job || status.state == UnitState::Changing) {
      throw Error(fmt::format("{} did not become active within {:g} s", unit(),
                              std::chrono::duration<double>(limits.start_timeout).count()));
    }
    if (status.state != UnitState::Active)
      throw Error(unit() + (status.state == UnitState::Failed ? " failed" : " did not stay active"));
    active_since_ = status.active_since;
    Clock& clock = job_.device.clock;
    for (const Duration end = clock.now() + limits.stable_for; clock.now() < end;) {
      clock.sleep(kUnitPause);
      require_still_running();
    }
  }

  void apply() override {}

  void revert() override {
    if (needs_reboot(job_.transaction)) return;
    const Spec* old = job_.journal.installed().find(spec().name);
    attach(old);
    if (old != nullptr && !old->files.empty() &&
        await_job(old->files.front().name).state != UnitState::Active)
      change().error = "the earlier version is not active either";
  }

  void finish(const std::vector<Release>& kept) override {
    attach(kept.empty() ? nullptr : kept.front().find(spec().name));
    std::set<std::string> versions;
    for (const Release& release : kept) {
      if (const Spec* own = release.find(spec().name); own != nullptr && !own->files.empty())
        versions.insert(service_version(*own));
    }
    // A version that exists is taken to be whole, so it loses its name first.
    const Path doomed = directory() / ".staging";
    for (const Path& path : files_.list(directory())) {
      if (path == doomed || versions.contains(path.filename())) continue;
      files_.remove(doomed);
      files_.rename(path, doomed);
      files_.sync(directory());
    }
    files_.erase(doomed);
  }

  RebootNeed reboot_need() const override { return RebootNeed::None; }
  bool is_live() override { return true; }

 private:
  bool is_removal() const { return spec().files.empty(); }
  const std::string& unit() const { return spec().files.front().name; }
  Path directory() const { return service_directory(job_.device, spec().name); }
  void attach(const Spec* wanted) { attach_service(job_.device, spec().name, wanted, IfAttached::Leave); }

  std::string unit_text(const std::string& tree) const {
    std::string text = job_.store.text(spec().files.front());
    for (size_t at = 0; (at = text.find(kTreePlaceholder, at)) != std::string::npos; at += tree.size())
      text.replace(at, kTreePlaceholder.size(), tree);
    return text;
  }

  UnitStatus await_job() { return await_job(unit()); }
  UnitStatus await_job(const std::string& name) {
    Clock& clock = job_.device.clock;
    const Duration end = clock.now() + job_.device.settings.services.start_timeout;
    while (true) {
      const UnitStatus status = job_.device.systemd.unit(name);
      if ((!status.has_job && status.state != UnitState::Changing) || clock.now() >= end) return status;
      if (job_.device.judge.is_shutting_down()) throw Postponed("the system is shutting down");
      clock.sleep(kUnitPause);
    }
  }

  void require_still_running() {
    const UnitStatus status = job_.device.systemd.unit(unit());
    if (status.state != UnitState::Active || status.active_since != active_since_)
      throw Error(unit() + " crashed after it had started");
  }

  std::optional<Duration> active_since_;
};

}  // namespace

std::unique_ptr<Component> make_service(Job job) {
  return std::make_unique<ServiceComponent>(std::move(job));
}

}  // namespace tally::update
