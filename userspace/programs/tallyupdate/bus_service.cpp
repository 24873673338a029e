// org.tallyboot.Update1 on the system bus. units/bus/org.tallyboot.Update1.xml describes it, and the bus's
// policy alone says who may call what.
#include <sys/inotify.h>
#include <systemd/sd-bus.h>

#include <csignal>

#include "userspace/files/linux_file_system.hpp"
#include "userspace/programs/tallyupdate/shared_progress.hpp"
#include "userspace/programs/tallyupdate/verb_runner.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"

namespace tally::update {
namespace {

constexpr const char* kBusName = "org.tallyboot.Update1";
constexpr const char* kBusObject = "/org/tallyboot/Update1";
// Anyone may ask for the status, and must not be able to fill the machine with processes.
constexpr size_t kMaxReaders = 8;

void check_bus(int result, std::string_view action) {
  if (result < 0) throw Error(action, errno_failure(-result));
}

// Turns a code such as "no-space" into org.tallyboot.Update1.Error.NoSpace.
std::string bus_error_name(std::string_view code) {
  std::string name = format_text("{}.Error.", kBusName);
  for (const std::string_view word : split(code, '-'))
    name += format_text("{}{}", static_cast<char>(std::toupper(word.at(0))), word.substr(1));
  return name;
}

std::string read_text(sd_bus_message* call) {
  const char* text = nullptr;
  check_bus(sd_bus_message_read(call, "s", &text), "cannot read an argument");
  return text;
}

// The service has no working directory and no pipe, and a caller's text must never become a flag.
std::string read_bundle(sd_bus_message* call) {
  std::string bundle = read_text(call);
  if (!bundle.starts_with('/') && !bundle.starts_with("http://") && !bundle.starts_with("https://"))
    throw UsageError("give the bundle's full path, or its URL");
  return bundle;
}

// No option names a key or a directory, so a caller cannot change whom the device trusts.
void read_options(sd_bus_message* call, Strings& words) {
  const std::map<std::string, std::string> switches{
      {"force", "--force"}, {"restoreData", "--restore-data"}, {"cancel", "--cancel"}};
  check_bus(sd_bus_message_enter_container(call, 'a', "{sv}"), "cannot read the options");
  while (sd_bus_message_enter_container(call, 'e', "sv") > 0) {
    const std::string key = read_text(call);
    const char* text = nullptr;
    int is_set = 0;
    if (key == "reboot" && sd_bus_message_read(call, "v", "s", &text) > 0 && kRebootModes.parse(text)) {
      words.push_back(format_text("--reboot={}", text));
    } else if (switches.contains(key) && sd_bus_message_read(call, "v", "b", &is_set) > 0) {
      if (is_set != 0) words.push_back(switches.at(key));
    } else {
      throw UsageError(
          format_text("the option '{}' is unknown, or has a wrong value; see {}(5)", key, kBusName));
    }
    sd_bus_message_exit_container(call);
  }
}

struct Properties {
  std::string version;
  std::string previous_version;
  std::string desired_version;
  std::string phase;
  int64_t offer_expires = 0;
  WorkDone progress;
  uint32_t job = 0;
  // These describe the job that ended last.
  uint32_t last_job = 0;
  std::string last_outcome;
  std::string last_result;
};

class BusService {
 public:
  BusService(const Options& options, sd_event* loop, sd_bus* bus)
      : root_(options.in_root("/")),
        state_directory_(options.state_directory()),
        bus_(bus),
        verbs_(loop, options) {
    const auto on_change = [](sd_event_source* /*source*/, const inotify_event* /*event*/, void* self) {
      static_cast<BusService*>(self)->refresh();
      return 0;
    };
    for (const Path& directory :
         {update_directory(state_directory_), SharedProgress::file_below(root_).parent_path()}) {
      files_.make_directories(directory);
      check_bus(
          sd_event_add_inotify(loop, nullptr, directory.c_str(), IN_MOVED_TO | IN_DELETE, on_change, this),
          "cannot watch " + directory.string());
    }
    check_bus(sd_bus_add_object_vtable(bus, nullptr, kBusObject, kBusName, interface(), this),
              "cannot serve the bus");
    shown_ = observe();
  }

 private:
  using Call = std::shared_ptr<sd_bus_message>;
  static const sd_bus_vtable* interface();

  // No exception may pass through sd-bus.
  template <void (BusService::*Method)(const Call&)>
  static int handle(sd_bus_message* message, void* self, sd_bus_error* bus_error) {
    try {
      (static_cast<BusService*>(self)->*Method)(Call(sd_bus_message_ref(message), sd_bus_message_unref));
      return 1;
    } catch (const std::exception& exception) {
      const Error error = Error::from(exception);
      return sd_bus_error_set(bus_error, bus_error_name(code_name(error.code())).c_str(), error.what());
    }
  }

  static int get(sd_bus* /*bus*/, const char* /*object*/, const char* /*interface*/, const char* name,
                 sd_bus_message* reply, void* self, sd_bus_error* /*error*/) {
    const Properties& now = static_cast<BusService*>(self)->shown_;
    const std::string_view property = name;
    if (property == "Progress")
      return sd_bus_message_append(reply, "(stt)", now.progress.work.c_str(), now.progress.done,
                                   now.progress.total);
    if (property == "LastJob")
      return sd_bus_message_append(reply, "(uss)", now.last_job, now.last_outcome.c_str(),
                                   now.last_result.c_str());
    if (property == "Job") return sd_bus_message_append(reply, "u", now.job);
    if (property == "OfferExpires") return sd_bus_message_append(reply, "x", now.offer_expires);
    const std::map<std::string_view, const std::string*> texts{{"Version", &now.version},
                                                               {"PreviousVersion", &now.previous_version},
                                                               {"DesiredVersion", &now.desired_version},
                                                               {"Phase", &now.phase}};
    return sd_bus_message_append(reply, "s", texts.at(property)->c_str());
  }

  Properties observe() {
    Properties now = shown_;
    try {
      const Journal journal = JournalFile(files_, state_directory_).read();
      const auto& open = journal.transaction;
      now.version = journal.installed().version;
      now.previous_version = journal.kept.size() > 1 ? journal.kept[1].version : "";
      now.desired_version = open ? open->release.version : "";
      now.phase = open ? kPhases[open->phase] : "idle";
      now.progress = open ? SharedProgress::read(root_) : WorkDone();
    } catch (const std::exception&) {
      // GetStatus has the cause.
      now.phase = "unreadable";
    }
    now.offer_expires =
        TrustRecord::read(files_, state_directory_).offer.value_or(TrustRecord::Offer()).expires;
    return now;
  }

  void refresh() { show(observe()); }

  void show(const Properties& now) {
    const Properties before = std::exchange(shown_, now);
    std::vector<const char*> changed;
    for (const auto& [name, differs] : {std::pair{"Version", now.version != before.version},
                                        {"PreviousVersion", now.previous_version != before.previous_version},
                                        {"DesiredVersion", now.desired_version != before.desired_version},
                                        {"Phase", now.phase != before.phase},
                                        {"OfferExpires", now.offer_expires != before.offer_expires},
                                        {"Progress", now.progress != before.progress},
                                        {"Job", now.job != before.job},
                                        {"LastJob", now.last_job != before.last_job}}) {
      if (differs) changed.push_back(name);
    }
    changed.push_back(nullptr);
    sd_bus_emit_properties_changed_strv(bus_, kBusObject, kBusName, const_cast<char**>(changed.data()));
  }

  // The method's name is that of the verb. The caller has the job's number before any signal names it.
  void start_job(const Call& call) {
    Strings words{lower_case(sd_bus_message_get_member(call.get()))};
    if (sd_bus_message_has_signature(call.get(), "sa{sv}") > 0) words.push_back(read_bundle(call.get()));
    read_options(call.get(), words);
    if (shown_.job != 0) throw Error(ErrorCode::Busy, format_text("job {} is still running", shown_.job));
    verbs_.start(words, [this](const Json& result) { end_job(result); });
    Properties now = shown_;
    now.job = now.last_job + 1;
    sd_bus_reply_method_return(call.get(), "u", now.job);
    show(now);
  }

  void end_job(const Json& result) {
    Properties now = observe();
    now.last_job = std::exchange(now.job, 0);
    now.last_outcome =
        result.contains("error") ? result["error"].value("code", "") : result.value("outcome", "");
    now.last_result = dump_json(result);
    show(now);
    sd_bus_emit_signal(bus_, kBusObject, kBusName, "JobEnded", "uss", now.last_job, now.last_outcome.c_str(),
                       now.last_result.c_str());
  }

  static void answer(const Call& call, const Json& result) {
    if (result.is_object() && result.contains("error")) {
      const Json& error = result["error"];
      sd_bus_reply_method_errorf(call.get(), bus_error_name(error.value("code", "")).c_str(), "%s",
                                 error.value("message", "").c_str());
    } else {
      sd_bus_reply_method_return(call.get(), "s", dump_json(result).c_str());
    }
  }

  void answer_with(const Call& call, const Strings& words) {
    verbs_.start(words, [call](const Json& result) { answer(call, result); });
  }

  void report(const Call& call) {
    if (verbs_.running() >= kMaxReaders)
      throw Error(ErrorCode::Busy, "too many calls are waiting; try again");
    answer_with(call,
                {sd_bus_message_is_method_call(call.get(), nullptr, "GetStatus") > 0 ? "status" : "history"});
  }

  void inspect_bundle(const Call& call) { answer_with(call, {"inspect", read_bundle(call.get())}); }

  void hold(const Call& call) {
    const std::string name = read_text(call.get());
    uint32_t seconds = 0;
    check_bus(sd_bus_message_read(call.get(), "u", &seconds), "cannot read an argument");
    if (name.empty()) throw UsageError("give the hold a name");
    answer_with(call, {"hold", decimal(seconds), "--name=" + name});
  }

  // A job that has yet to take the lock is not found, so the verb runs until that job has ended.
  void cancel_update(const Call& call) {
    verbs_.start({"cancel"}, [this, call, job = shown_.job](const Json& result) {
      if (job != 0 && job == shown_.job && result.value("outcome", "") == kOutcomes[Outcome::Idle])
        return cancel_update(call);
      refresh();
      answer(call, result);
    });
  }

  LinuxFileSystem files_;
  Path root_;
  Path state_directory_;
  sd_bus* bus_;
  VerbRunner verbs_;
  Properties shown_;
};

// sd-bus would otherwise ask for CAP_SYS_ADMIN, and so refuse a user whom the policy names.
// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-sizeof-expression)
#define TALLYBOOT_METHOD(name, arguments, results, method) \
  SD_BUS_METHOD(name, arguments, results, handle<&BusService::method>, SD_BUS_VTABLE_UNPRIVILEGED)
#define TALLYBOOT_PROPERTY(name, type) \
  SD_BUS_PROPERTY(name, type, get, 0, SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE)

const sd_bus_vtable* BusService::interface() {
  static const sd_bus_vtable table[] = {SD_BUS_VTABLE_START(0),
                                        TALLYBOOT_METHOD("Install", "sa{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Prepare", "sa{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Start", "a{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Apply", "a{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Revert", "a{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Poll", "a{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Rollback", "a{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Resume", "a{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Reset", "a{sv}", "u", start_job),
                                        TALLYBOOT_METHOD("Cancel", "", "s", cancel_update),
                                        TALLYBOOT_METHOD("HoldReboot", "su", "s", hold),
                                        TALLYBOOT_METHOD("Inspect", "s", "s", inspect_bundle),
                                        TALLYBOOT_METHOD("GetStatus", "", "s", report),
                                        TALLYBOOT_METHOD("GetHistory", "", "s", report),
                                        SD_BUS_SIGNAL("JobEnded", "uss", 0),
                                        TALLYBOOT_PROPERTY("Version", "s"),
                                        TALLYBOOT_PROPERTY("PreviousVersion", "s"),
                                        TALLYBOOT_PROPERTY("DesiredVersion", "s"),
                                        TALLYBOOT_PROPERTY("Phase", "s"),
                                        TALLYBOOT_PROPERTY("OfferExpires", "x"),
                                        TALLYBOOT_PROPERTY("Progress", "(stt)"),
                                        TALLYBOOT_PROPERTY("Job", "u"),
                                        TALLYBOOT_PROPERTY("LastJob", "(uss)"),
                                        SD_BUS_VTABLE_END};
  return table;
}
// NOLINTEND(bugprone-macro-parentheses,bugprone-sizeof-expression)

}  // namespace

void run_bus_unit(const Options& options) {
  sigset_t children{};
  sigemptyset(&children);
  sigaddset(&children, SIGCHLD);
  ::sigprocmask(SIG_BLOCK, &children, nullptr);
  sd_event* new_loop = nullptr;
  check_bus(sd_event_new(&new_loop), "cannot start");
  const std::unique_ptr<sd_event, decltype(&sd_event_unref)> loop(new_loop, sd_event_unref);
  sd_bus* opened = nullptr;
  check_bus(sd_bus_open_system(&opened), "cannot reach the system bus");
  const std::unique_ptr<sd_bus, decltype(&sd_bus_flush_close_unref)> bus(opened, sd_bus_flush_close_unref);
  BusService service(options, loop.get(), bus.get());
  check_bus(sd_bus_attach_event(bus.get(), loop.get(), 0), "cannot serve the bus");
  check_bus(sd_bus_set_exit_on_disconnect(bus.get(), 1), "cannot serve the bus");
  check_bus(sd_bus_request_name(bus.get(), kBusName, 0), format_text("cannot take the name {}", kBusName));
  check_bus(sd_event_loop(loop.get()), "cannot serve the bus");
}

}  // namespace tally::update
