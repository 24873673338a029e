// An outside update manager, through Mender's update module protocol v3. The payloads are the module's own.
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

// Modules copy their files with this mode. The private directory above them keeps other users away.
constexpr uint32_t kPayloadPermissions = 0644;
// A module that fails with less free space than this is taken to have run out of it.
constexpr uint64_t kFullDiskBytes = uint64_t{64} * 1024;

struct ModuleFields {
  // This is the name of the module's program.
  std::string module;
  // This is JSON text, or empty.
  std::string metadata;
};

void to_json(Json& json, const ModuleFields& fields) {
  json = {{"module", fields.module}};
  if (!fields.metadata.empty()) json["metadata"] = fields.metadata;
}

void from_json(const Json& json, ModuleFields& fields) {
  fields = {json.value("module", ""), json.value("metadata", "")};
}

// The module's answers, which cannot be asked for twice, and the calls that must not be made twice.
enum class Milestone {
  CanRollBack,
  RebootsItself,
  NeedsHostReboot,
  Rebooted,
  Verified,
  RolledBack,
  RebootedBack,
  Finished
};
constexpr Words<Milestone, 8> kMilestones{{"can-roll-back", "reboots-itself", "needs-host-reboot", "rebooted",
                                           "verified", "rolled-back", "rebooted-back", "finished"}};

struct ModuleState {
  // These are words, so that those of a later release are written back.
  std::set<std::string> milestones;
  // The module was rolled back in this boot.
  std::string rollback_boot_id;
};

void to_json(Json& json, const ModuleState& state) {
  json = {{"target", state.rollback_boot_id}, {"marks", state.milestones}};
}

void from_json(const Json& json, ModuleState& state) {
  state = {json.value("marks", std::set<std::string>()), json.value("target", "")};
}

class ModuleComponent final : public Component, public Bootable, public Recorded {
 public:
  using Component::Component;

  std::vector<SpaceNeed> check() override {
    if (!files().exists(program()))
      throw Error(program().string() + " does not exist; install the module, or set modules_dir");
    return {{directory(), static_cast<int64_t>(spec().unpacked_bytes())}};
  }

  void prepare() override {
    files().erase(directory());
    files().make_directories(directory().parent_path());
    files().make_private(directory().parent_path());
    write_headers();
    std::vector<Path> offered;
    for (const Payload& file : spec().files) {
      offered.push_back(directory() / "incoming" / file.name);
      store().unpack_to(file, offered.back(), label("unpacking"), kPayloadPermissions);
    }
    const char* download =
        ask("ProvidePayloadFileSizes") == Answer::Yes ? "DownloadWithFileSizes" : "Download";
    if (device().modules.offer(call_of(download), offered)) {
      files().remove(directory() / "incoming");
    } else {
      files().make_directories(directory() / "incoming");
      files().rename(directory() / "incoming", directory() / "files");
    }
    if (ask("SupportsRollback") == Answer::Yes) {
      reach(Milestone::CanRollBack);
    } else {
      device().progress.warn(format_text("the module of '{}' cannot roll back", spec().name));
    }
    files().sync_all();
  }

  void start() override {
    // Installing twice would have most modules back up the new version over the old one.
    if (change().starts > 1 && has(Milestone::CanRollBack)) run("ArtifactRollback");
    install();
    ask_about_reboot();
  }

  void launch() override {
    if (has(Milestone::RebootsItself)) run_at_most_once(Milestone::Rebooted, "ArtifactReboot");
  }

  void verify() override {
    if (!reboots() || has(Milestone::Verified)) return;
    run("ArtifactVerifyReboot");
    reach(Milestone::Verified);
  }

  void apply() override { run("ArtifactCommit"); }

  void revert() override {
    if (!has(Milestone::CanRollBack)) {
      change().error = "its module cannot roll back, so it may still have the new version";
      return;
    }
    if (!has(Milestone::RolledBack)) {
      run("ArtifactRollback");
      state_.rollback_boot_id = system().boot_id();
      reach(Milestone::RolledBack);
      save();
    }
    if (has(Milestone::Rebooted)) run_at_most_once(Milestone::RebootedBack, "ArtifactRollbackReboot");
  }

  void finish(const std::vector<Release>& /*kept*/) override {
    if (!has(Milestone::Finished) && files().exists(directory())) {
      const bool has_failed = is_committed() ? change().state != ComponentState::Idle : change().starts > 0;
      if (has_failed && has(Milestone::RolledBack) && (has(Milestone::Rebooted) || host_had_rebooted()))
        run_and_record_failure("ArtifactVerifyRollbackReboot");
      if (has_failed) run_and_record_failure("ArtifactFailure");
      run_and_record_failure("Cleanup");
      reach(Milestone::Finished);
      save();
    }
    files().erase(directory());
  }

  void record_commit(Json& fields, Journal& /*journal*/) const override {
    fields.erase(kUncommitted);
    if (change().state != ComponentState::Idle) fields[kUncommitted] = true;
  }

  bool is_live() override {
    if (transaction().phase != Phase::Reverting)
      return system().boot_id() != transaction().boot_id_before_launch;
    return host_had_rebooted() && state_.rollback_boot_id == system().boot_id();
  }

 private:
  enum class Answer { No, Yes, Automatic };

  Path program() const { return settings().modules_directory / fields_.module; }
  Path directory() const { return update_directory(settings().state_directory) / "modules" / spec().name; }
  bool has(Milestone milestone) const { return state_.milestones.contains(kMilestones[milestone]); }
  void reach(Milestone milestone) {
    state_.milestones.insert(kMilestones[milestone]);
    store_state(state_);
  }
  bool reboots() const { return has(Milestone::RebootsItself) || has(Milestone::NeedsHostReboot); }
  bool host_had_rebooted() const {
    const std::string& launched = transaction().boot_id_before_launch;
    return has(Milestone::NeedsHostReboot) && has(Milestone::RolledBack) && !launched.empty() &&
           state_.rollback_boot_id != launched;
  }
  ModuleCall call_of(const char* state) const {
    return {program(), state, directory(), settings().module_timeout, [this](const std::string& line) {
              device().progress.say(format_text("{}: {}", spec().name, line));
            }};
  }

  // Calls the module, and then syncs, since few modules sync what they write.
  void run(const char* state) {
    device().modules.call(call_of(state));
    files().sync_all();
  }

  // What a module writes into a root that is about to be replaced would be lost, so it must fail to write
  // there.
  void install() {
    ModuleCall call = call_of("ArtifactInstall");
    if (changes_stage(transaction(), Stage::Root) && system().root() == "/") {
      call.writable = settings().root.persistent;
      call.writable.insert(call.writable.end(),
                           {settings().state_directory, "/tmp", "/var/tmp", "/var/log", "/var/cache"});
    }
    try {
      device().modules.call(call);
    } catch (const Error& error) {
      if (files().space(directory()).free_bytes < kFullDiskBytes)
        throw Error(ErrorCode::NoSpace, format_text("{} (the state directory's disk is full)", error.what()));
      if (call.writable.empty()) throw;
      throw Error(
          format_text("{} (beside a new root, a module can write only to persistent paths)", error.what()));
    }
    files().sync_all();
  }

  // These states may reboot the machine, and are then not repeated.
  void run_at_most_once(Milestone milestone, const char* state) {
    if (has(milestone)) return;
    reach(milestone);
    save();
    run(state);
  }

  // Calls a state whose failure nothing could mend, and only records such a failure.
  void run_and_record_failure(const char* state) {
    try {
      run(state);
    } catch (const Error& error) {
      if (change().error.empty()) change().error = error.what();
    }
  }

  Answer ask(const char* question) {
    ModuleCall call = call_of(question);
    call.log = nullptr;
    const std::string output = replace_all(device().modules.call(call), '\n', ' ');
    const std::string_view answer = trim(output);
    if (answer.empty() || answer == "No") return Answer::No;
    if (answer == "Yes") return Answer::Yes;
    if (answer == "Automatic") return Answer::Automatic;
    throw Error(format_text("{} answers {} with '{}'", fields_.module, question, answer));
  }

  void ask_about_reboot() {
    const Answer answer = ask("NeedsArtifactReboot");
    state_.milestones.erase(kMilestones[Milestone::RebootsItself]);
    state_.milestones.erase(kMilestones[Milestone::NeedsHostReboot]);
    store_state(state_);
    if (answer != Answer::No)
      reach(answer == Answer::Yes ? Milestone::RebootsItself : Milestone::NeedsHostReboot);
  }

  void write_headers() {
    const std::string& version = transaction().release.version;
    const std::string& compatible = settings().compatible;
    const Json type{{"type", fields_.module}};
    const Json header{{"payloads", Json::array({type})},
                      {"artifact_provides", {{"artifact_name", version}}},
                      {"artifact_depends", {{"device_type", Json::array({compatible})}}}};
    const std::initializer_list<std::pair<const char*, std::string>> headers{
        {"version", "3\n"},
        {"current_artifact_name", installed_release().version},
        {"current_artifact_group", ""},
        {"current_device_type", compatible},
        {"header/artifact_name", version},
        {"header/artifact_group", ""},
        {"header/payload_type", fields_.module},
        {"header/header-info", dump_json(header)},
        {"header/type-info", dump_json(type)},
        {"header/meta-data", fields_.metadata}};
    for (const char* name : {"header", "tmp"}) files().make_directories(directory() / name);
    for (const auto& [name, text] : headers) files().write(directory() / name, {}, stream_of(text), nullptr);
  }

  ModuleFields fields_ = spec().fields.get<ModuleFields>();
  ModuleState state_ = load_state<ModuleState>();
};

ComponentSpec bundle_module(Recipe& recipe) {
  ModuleFields fields{recipe.required("module").text(), ""};
  if (const Toml* value = recipe.table().find("files")) {
    for (const std::string& name : value->texts())
      recipe.add_file(Path(name).filename(), recipe.file(*value, name));
  }
  if (const Toml* value = recipe.table().find("metadata")) {
    fields.metadata = value->text();
    if (!Json::accept(fields.metadata))
      value->reject(R"('metadata' needs JSON in a string, such as '{"a": 1}')");
  }
  return recipe.finish(fields);
}

void validate_module(const ComponentSpec& spec, const Release& /*release*/) {
  validate_name("'module'", spec.fields.get<ModuleFields>().module);
  const Strings names = spec.file_names();
  ensure(std::set(names.begin(), names.end()).size() == names.size(), "two of its files have one base name");
}

bool has_reached(const ComponentChange& change, Milestone milestone) {
  return change.fields.get<ModuleState>().milestones.contains(kMilestones[milestone]);
}

}  // namespace

extern const ComponentKind kModuleKind{
    .word = "module",
    .stage = Stage::Peripherals,
    .recipe_keys = "module, files, metadata",
    .bundle = bundle_module,
    .validate = validate_module,
    .make = make_component<ModuleComponent>,
    .fields = known_fields<ModuleFields>,
    .reboot_need =
        [](const ComponentChange& change) {
          return has_reached(change, Milestone::NeedsHostReboot) ? RebootNeed::Full : RebootNeed::None;
        },
    .reboots_itself =
        [](const ComponentChange& change) { return has_reached(change, Milestone::RebootsItself); },
};

}  // namespace tally::update
