// An outside update manager, through Mender's update module protocol v3.
#include "userspace/update/components/component.hpp"
#include "userspace/update/journal_file.hpp"
#include "userspace/update/release_json.hpp"

namespace tally::update {
namespace {

class ModuleComponent final : public Component {
 public:
  using Component::Component;

  Needs check() override {
    if (!files_.exists(program()))
      throw Error(program().string() + " does not exist; install the module, or set modules_dir");
    return {{directory(), unpacked_bytes()}};
  }

  void prepare() override {
    files_.erase(directory());
    write_headers();
    std::vector<Path> offered;
    for (const Payload& file : spec().files) {
      offered.push_back(directory() / "incoming" / file.name);
      job_.store.place(file, offered.back(), label("unpacking"));
    }
    const char* download =
        ask("ProvidePayloadFileSizes") == Answer::Yes ? "DownloadWithFileSizes" : "Download";
    if (job_.device.modules.offer(call_of(download), offered)) {
      files_.remove(directory() / "incoming");
    } else {
      files_.make_directories(directory() / "incoming");
      files_.rename(directory() / "incoming", directory() / "files");
    }
    if (ask("SupportsRollback") == Answer::Yes) {
      change().marks.insert(Mark::CanRollBack);
    } else {
      job_.device.progress.warn(concat({"the module of '", spec().name, "' cannot roll back"}));
    }
    ask_about_reboot();
    files_.sync_all();
  }

  void start() override {
    // Installing twice would have most modules back up the new version over the old one.
    if (change().starts > 1 && has(Mark::CanRollBack)) run("ArtifactRollback");
    run("ArtifactInstall");
    // Some know only now.
    ask_about_reboot();
  }

  void launch() override {
    if (has(Mark::RebootsItself)) run_at_most_once(Mark::Rebooted, "ArtifactReboot");
  }

  void verify() override {
    if (!reboots() || has(Mark::Verified)) return;
    run("ArtifactVerifyReboot");
    change().marks.insert(Mark::Verified);
  }

  void apply() override { run("ArtifactCommit"); }

  void revert() override {
    if (!has(Mark::CanRollBack)) {
      change().error = "its module cannot roll back, so it may still have the new version";
      return;
    }
    if (!has(Mark::RolledBack)) {
      run("ArtifactRollback");
      change().target = job_.device.moment().boot_id;
      change().marks.insert(Mark::RolledBack);
      job_.save();
    }
    if (has(Mark::Rebooted)) run_at_most_once(Mark::RebootedBack, "ArtifactRollbackReboot");
  }

  void finish(const std::vector<Release>& /*kept*/) override {
    if (!has(Mark::Finished) && files_.exists(directory())) {
      const bool has_failed = !is_committed() && change().starts > 0;
      if (has_failed && has(Mark::RolledBack) && (has(Mark::Rebooted) || host_had_rebooted()))
        run_noting("ArtifactVerifyRollbackReboot");
      if (has_failed) run_noting("ArtifactFailure");
      run_noting("Cleanup");
      change().marks.insert(Mark::Finished);
      job_.save();
    }
    files_.erase(directory());
  }

  RebootNeed reboot_need() const override {
    return has(Mark::NeedsHostReboot) ? RebootNeed::Full : RebootNeed::None;
  }

  bool is_live() override {
    if (job_.transaction.phase != Phase::Reverting) return has_rebooted();
    return host_had_rebooted() && change().target == job_.device.moment().boot_id;
  }

 private:
  enum class Answer { No, Yes, Automatic };

  Path program() const { return job_.device.settings.modules_directory / spec().module; }
  Path directory() const {
    return update_directory(job_.device.settings.state_directory) / "modules" / spec().name;
  }
  bool has(Mark mark) const { return change().marks.contains(mark); }
  bool reboots() const { return has(Mark::RebootsItself) || has(Mark::NeedsHostReboot); }
  bool host_had_rebooted() const {
    const std::string& launched = job_.transaction.launch_boot;
    return has(Mark::NeedsHostReboot) && has(Mark::RolledBack) && !launched.empty() &&
           change().target != launched;
  }
  ModuleCall call_of(const char* state) const {
    return {program(), state, directory(), job_.device.settings.module_timeout};
  }

  // Few modules sync what they write.
  void run(const char* state) {
    job_.device.modules.call(call_of(state));
    files_.sync_all();
  }

  // These states may reboot the machine, and are then not repeated.
  void run_at_most_once(Mark mark, const char* state) {
    if (!change().marks.insert(mark).second) return;
    job_.save();
    run(state);
  }

  // Nothing could be done about a failure in these.
  void run_noting(const char* state) {
    try {
      run(state);
    } catch (const Error& error) {
      if (change().error.empty()) change().error = error.what();
    }
  }

  Answer ask(const char* question) {
    const std::string output = replace_all(job_.device.modules.call(call_of(question)), '\n', ' ');
    const std::string_view answer = trim(output);
    if (answer.empty() || answer == "No") return Answer::No;
    if (answer == "Yes") return Answer::Yes;
    if (answer == "Automatic") return Answer::Automatic;
    throw Error(concat({spec().module, " answers ", question, " with '", answer, "'"}));
  }

  void ask_about_reboot() {
    const Answer answer = ask("NeedsArtifactReboot");
    change().marks.erase(Mark::RebootsItself);
    change().marks.erase(Mark::NeedsHostReboot);
    if (answer != Answer::No)
      change().marks.insert(answer == Answer::Yes ? Mark::RebootsItself : Mark::NeedsHostReboot);
  }

  void write_headers() {
    const std::string& version = job_.transaction.release.version;
    const std::string& compatible = job_.device.settings.compatible;
    const Json type{{"type", spec().module}};
    const Json header{{"payloads", Json::array({type})},
                      {"artifact_provides", {{"artifact_name", version}}},
                      {"artifact_depends", {{"device_type", Json::array({compatible})}}}};
    const std::initializer_list<std::pair<const char*, std::string>> headers{
        {"version", "3\n"},
        {"current_artifact_name", job_.journal.installed().version},
        {"current_artifact_group", ""},
        {"current_device_type", compatible},
        {"header/artifact_name", version},
        {"header/artifact_group", ""},
        {"header/payload_type", spec().module},
        {"header/header-info", dump_json(header)},
        {"header/type-info", dump_json(type)},
        {"header/meta-data", spec().metadata}};
    for (const char* name : {"header", "tmp"}) files_.make_directories(directory() / name);
    for (const auto& [name, text] : headers) files_.write(directory() / name, {}, stream_of(text), nullptr);
  }
};

}  // namespace

std::unique_ptr<Component> make_module(Job job) {
  return std::make_unique<ModuleComponent>(std::move(job));
}

}  // namespace tally::update
