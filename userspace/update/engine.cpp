#include "userspace/update/engine.hpp"

#include "userspace/update/restart.hpp"

namespace tally::update {
namespace {

// A component that takes the machine down whenever it starts must not do so for ever.
constexpr uint32_t kMaxStarts = 3;
// Into a release that the machine then does not even try.
constexpr uint32_t kMaxRebootsForward = 2;

// A release is not to blame for a download, nor for a commit that could not be written.
Ending ending_of_failure_in(Phase phase) {
  if (phase == Phase::Downloading || phase == Phase::Finalizing) return Ending::Cancelled;
  return phase == Phase::Pending ? Ending::Withdrawn : Ending::Failed;
}

}  // namespace

Engine::Engine(Device& device)
    : device_(device),
      file_(device.files, device.settings.state_directory),
      journal_(file_.recover()),
      store_(device.files, device.progress, device.settings.state_directory) {
  if (journal_.transaction) components_ = components_of(transaction());
}

Components Engine::components_of(Transaction& transaction) {
  return make_components(device_, store_, journal_, transaction, [this] { save(); });
}

std::optional<uint32_t> Engine::prepared_serial() const {
  const auto& open = journal_.transaction;
  const auto is_prepared = [](const Change& change) { return change.state == State::Prepared; };
  const bool waits = open && open->phase == Phase::Pending &&
                     std::all_of(open->changes.begin(), open->changes.end(), is_prepared);
  return waits ? std::optional(open->serial) : std::nullopt;
}

bool Engine::is_decided() const {
  return journal_.transaction && journal_.transaction->phase >= Phase::Finalizing;
}

Outcome Engine::install(Source& source, const Request& request) {
  const Manifest manifest = read_manifest(device_, journal_, source);
  const Release& release = manifest.release;
  for (const Spec& spec : release.components) {
    for (const Payload& payload : spec.files) {
      source.inspect(payload);
      awaited_.insert(payload.file_name());
    }
  }
  const bool is_open = journal_.transaction && transaction().release.digest == release.digest;
  if (is_open && transaction().phase != Phase::Reverting) {
    transaction().source = source.address();
    adopt(request);
    return run(&source);
  }
  if (is_decided()) conclude();
  if (is_decided()) throw Postponed("the last release needs a reboot to end; ask again after it");

  const bool is_installed = journal_.installed().digest == release.digest;
  if (!is_installed) check_wanted(journal_, manifest, request.insistence);
  if (journal_.transaction) {
    Transaction rival = plan_update(journal_, release);
    check_components(components_of(rival));
    revert(Ending::Cancelled, "release " + release.version + " was asked for instead");
    if (journal_.transaction)
      throw Postponed("the last release needs a reboot to be undone; ask again after it");
  }
  if (is_installed) return Outcome::AlreadyInstalled;
  return open(plan_update(journal_, release), &source, request);
}

Outcome Engine::rollback(RebootMode reboot) {
  if (journal_.transaction && transaction().is_rollback) return proceed(Goal::Committed, reboot);
  if (journal_.transaction)
    throw Error("release " + transaction().release.version +
                " is under way; 'tallyupdate revert' gives it up");
  return open(plan_rollback(device_, journal_), nullptr, {Goal::Committed, reboot});
}

Outcome Engine::open(Transaction planned, Source* source, const Request& request) {
  planned.goal = request.goal;
  planned.reboot = request.reboot;
  planned.ticket = request.ticket;
  if (source != nullptr) planned.source = source->address();
  device_.judge.check_ready();
  const Components components = components_of(planned);
  const Needs needs = check_components(components);
  if (request.reboot == RebootMode::Soft && needs_reboot(planned)) require_soft_reboot(device_, components);
  for (const auto& component : components) {
    for (const Payload& payload : component->payloads()) {
      store_.check(payload);
      if (source == nullptr && !store_.holds(payload))
        throw Error(concat({component->spec().name,
                            ": its files are no longer on this device; install that release's bundle"}));
    }
  }
  check_space(device_, store_, components, needs);

  device_.files.make_directories(update_directory(device_.settings.state_directory));
  file_.reserve();
  awaited_.clear();
  journal_.serial = planned.serial;
  journal_.transaction = std::move(planned);
  components_ = components_of(transaction());
  save();
  return run(source);
}

void Engine::adopt(const Request& request) {
  awaited_.clear();
  if (request.reboot == RebootMode::Soft && needs_reboot(transaction()) &&
      transaction().phase <= Phase::Pending)
    require_soft_reboot(device_, components_);
  // Until it has started, it can still be held back.
  transaction().goal =
      transaction().phase <= Phase::Pending ? request.goal : std::max(request.goal, transaction().goal);
  transaction().reboot = request.reboot;
  if (!request.ticket.empty()) transaction().ticket = request.ticket;
  save();
}

Outcome Engine::proceed(Goal goal, RebootMode reboot) {
  if (!journal_.transaction) throw Error("no release is prepared; begin with 'tallyupdate prepare'");
  adopt({goal, reboot});
  return run(nullptr);
}

Outcome Engine::revert(Ending ending, const std::string& cause) {
  if (!journal_.transaction) return Outcome::Idle;
  if (transaction().phase == Phase::Finalizing)
    throw Refused("release " + transaction().release.version +
                  " is committed; 'tallyupdate resume' finishes it, and then 'rollback' goes back");
  if (!is_decided()) give_up(ending, cause);
  return conclude();
}

Outcome Engine::resume() {
  return journal_.transaction ? run(nullptr) : Outcome::Idle;
}

void Engine::close_ticket(const std::string& ticket) {
  for (Event& event : journal_.history) {
    if (event.ticket == ticket) event.ticket.clear();
  }
  save();
}

Outcome Engine::run(Source* source) {
  if (device_.judge.is_shutting_down()) throw Postponed("the system is shutting down");
  while (!is_decided()) {
    try {
      if (const auto outcome = advance(source)) return *outcome;
    } catch (const Postponed&) {
      throw;
    } catch (const Unreachable&) {
      throw;
    } catch (const NoSoftReboot& error) {
      give_up(Ending::Cancelled, error.what());
    } catch (const std::exception& error) {
      if (device_.judge.is_shutting_down()) throw Postponed("the system is shutting down");
      give_up(ending_of_failure_in(transaction().phase), error.what());
    }
  }
  return conclude();
}

std::optional<Outcome> Engine::advance(Source* source) {
  switch (transaction().phase) {
    case Phase::Downloading:
      download(source);
      enter(Phase::Pending);
      break;
    case Phase::Pending:
      for (const auto& component : components_) {
        if (component->change().state != State::Idle) continue;
        step(*component, [&] { component->prepare(); });
        component->change().state = State::Prepared;
        save();
      }
      if (transaction().goal == Goal::Prepared) return Outcome::Prepared;
      transaction().already_failed = device_.judge.failed_units();
      enter(Phase::Installing);
      break;
    case Phase::Installing:
      start_all();
      transaction().launch_boot = device_.moment().boot_id;
      enter(Phase::Launching);
      break;
    case Phase::Launching:
      for (const auto& component : components_) step(*component, [&] { component->launch(); });
      transaction().waiting_boot = device_.moment().boot_id;
      enter(Phase::WaitingActive);
      break;
    case Phase::WaitingActive: return await_active();
    case Phase::Finalizing:
    case Phase::Reverting: break;
  }
  return std::nullopt;
}

void Engine::download(Source* source) {
  file_.reserve();
  std::unique_ptr<Source> reopened;
  for (const auto& component : components_) {
    for (const Payload& payload : component->payloads()) {
      if (source == nullptr && !store_.holds(payload)) {
        if (transaction().source.empty()) throw Postponed("the next poll goes on with the download");
        reopened = device_.open_source(transaction().source);
        source = reopened.get();
      }
      if (!store_.holds(payload)) store_.fetch(*source, payload, "fetching " + component->spec().name);
    }
  }
  if (device_.files.exists(store_.directory())) device_.files.sync(store_.directory());
}

void Engine::start_all() {
  for (const auto& component : components_) {
    Change& change = component->change();
    if (change.state == State::Updated) continue;
    step(*component, [&] {
      if (change.starts >= kMaxStarts)
        throw Error("its installation was cut off " + decimal(kMaxStarts) + " times");
      ++change.starts;
      save();
      device_.progress.say("starting " + change.name);
      component->start();
    });
    change.state = State::Updated;
    save();
  }
}

Outcome Engine::go_to_trial() {
  std::string causes;
  for (const auto& component : components_) {
    const bool is_away = component->reboot_need() != RebootNeed::None && !component->is_live();
    const auto failure = is_away ? component->failure() : std::nullopt;
    if (!failure) continue;
    component->change().state = State::Failed;
    causes = concat({component->spec().name, ": ", *failure, causes.empty() ? "" : "; ", causes});
  }
  if (!causes.empty()) throw Error(causes);
  if (!may_reboot || transaction().reboot == RebootMode::None) return Outcome::AwaitsReboot;
  if (transaction().reboots >= kMaxRebootsForward && transaction().reboot_boot != device_.moment().boot_id)
    throw Error("the machine rebooted without trying the release");
  restart_forward(device_, transaction(), components_, [this] { save(); });
  return Outcome::Rebooting;
}

std::optional<Outcome> Engine::await_active() {
  if (!have_arrived(components_)) return go_to_trial();
  const auto verify_all = [&] {
    for (const auto& component : components_) step(*component, [&] { component->verify(); });
  };
  device_.progress.say("checking release " + transaction().release.version);
  verify_all();
  device_.judge.await_health(transaction(), needs_reboot(transaction()));
  verify_all();
  if (transaction().goal != Goal::Committed) return Outcome::Updated;
  transaction().reboots = 0;
  transaction().reboot_boot.clear();
  transaction().came_softly = false;
  // The commit.
  enter(Phase::Finalizing);
  return std::nullopt;
}

void Engine::save() {
  file_.write(journal_);
  // If the journal needed the reserve, the release must not use up what is left of it.
  if (journal_.transaction && transaction().phase <= Phase::Installing) file_.reserve();
}

void Engine::enter(Phase phase) {
  transaction().phase = phase;
  save();
}

void Engine::step(Component& component, const std::function<void()>& work) {
  try {
    work();
  } catch (const Postponed&) {
    throw;
  } catch (const std::exception& error) {
    component.change().state = State::Failed;
    throw Error(concat({component.spec().name, ": ", error.what()}));
  }
}

void Engine::give_up(Ending ending, const std::string& cause) {
  device_.progress.warn(concat({"reverting release ", transaction().release.version, ": ", cause}));
  transaction().ending = ending;
  transaction().cause = cause;
  transaction().reboots = 0;
  transaction().reboot_boot.clear();
  enter(Phase::Reverting);
}

}  // namespace tally::update
