// `status --prometheus`. A fault is itself a metric, since a collector drops the output of a run that fails.
#include "shared/unicode.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/programs/tallyctl/snapshot_status.hpp"
#include "userspace/programs/tallyctl/system_status.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"

namespace tally {
namespace {

using Labels = std::vector<std::pair<std::string_view, std::string>>;

void print_gauge(std::string_view name, std::string_view help, int64_t value, const Labels& labels = {}) {
  std::string list;
  // With the control characters gone, JSON escapes a string as Prometheus does.
  for (const auto& [key, text] : labels)
    list += format_text("{}{}={}", list.empty() ? "{" : ",", key,
                        Json(printable(text)).dump(-1, ' ', false, Json::error_handler_t::replace));
  std::fputs(format_text("# HELP tallyboot_{0} {1}\n# TYPE tallyboot_{0} gauge\ntallyboot_{0}{2} {3}\n", name,
                         help, list.empty() ? "" : list + "}", value)
                 .c_str(),
             stdout);
}

// Prints the last revert of a release, or else the last restore or the last failure of an entry.
void print_last_rollback(const SystemStatus& status, const update::Journal& journal,
                         const std::optional<snapshot::Undo>& undo) {
  const auto print = [](int64_t time, const std::string& version, const std::string& cause) {
    print_gauge("last_rollback_timestamp_seconds", "When a version was last given up.", time,
                {{"version", version}, {"cause", cause}});
  };
  if (const update::ReleaseRecord* record = journal.last_revert())
    return print(record->time, record->version, record->cause);
  const auto last = std::max_element(status.failures.begin(), status.failures.end(),
                                     [](const Record& a, const Record& b) { return a.time < b.time; });
  if (undo && (last == status.failures.end() || last->time <= undo->time))
    return print(undo->time, undo->change, undo->cause);
  if (last != status.failures.end()) print(last->time, last->entry, last->cause);
}

void print_fault(std::string_view name, std::string_view help, const std::string& cause) {
  print_gauge(name, help, cause.empty() ? 0 : 1, cause.empty() ? Labels() : Labels{{"cause", cause}});
}

void print_snapshots(const SnapshotStatus& snapshots) {
  const snapshot::State& state = snapshots.state;
  if (state.last_number > 0) {
    print_gauge("snapshots", "The snapshots of the root that are kept.",
                static_cast<int64_t>(state.snapshots.size()));
    print_gauge("upgrade_on_trial", "Whether a change of packages awaits a good boot.",
                state.pending() != nullptr ? 1 : 0);
    print_fault("upgrade_unhealthy", "Whether that change has failed the health checks.", state.complaint);
  }
  if (state.last_number == 0 && snapshots.holds.empty()) return;
  print_gauge("held_packages", "The versions that apt leaves alone until 'tallyctl snapshot retry'.",
              static_cast<int64_t>(snapshots.holds.size()), {{"packages", describe(snapshots.holds)}});
}

}  // namespace

void show_metrics(const Options& options) {
  SystemStatus status;
  std::string boot_fault;
  try {
    status = read_status(options);
  } catch (const Error& error) {
    boot_fault = error.what();
  }
  const UpdateStatus updates = read_update_status(options);
  const bool is_counted = status.counter && status.blessing != bless_word(BlessState::Good);
  const bool is_trial = is_counted || updates.on_trial() != nullptr;
  print_gauge("info", "The running entry, and the committed release.", 1,
              {{"entry", status.booted}, {"version", updates.journal.installed().version}});
  print_gauge("trial", "Whether an entry or a release is on trial.", is_trial ? 1 : 0);
  if (status.counter && is_trial)
    print_gauge("tries_left", "The tries of the running entry after this one.", status.counter->left);
  if (boot_fault.empty())
    print_gauge("degraded", "Whether this boot has failed its health checks.",
                status.degraded.empty() ? 0 : 1);
  print_fault("esp_unreadable", "Whether the boot partitions are missing or cannot be read.", boot_fault);
  print_fault("journal_unreadable", "Whether the updater's journal cannot be read.",
              updates.fault ? updates.fault->what() : "");
  if (const auto& open = updates.journal.transaction)
    print_gauge("update_info", "The release that is under way.", 1,
                {{"version", open->release.version}, {"phase", update::kPhases[open->phase]}});
  if (updates.poll.count > 0) {
    print_gauge("last_poll_timestamp_seconds", "When the last poll of this boot ended.", updates.poll.time);
    print_fault("last_poll_failed", "Whether that poll failed.", updates.poll.error);
  }
  if (const auto& offer = updates.trust.offer) {
    print_gauge("offer_expiry_timestamp_seconds", "When the server's newest offer expires.", offer->expires,
                {{"version", offer->version}});
    print_gauge("offer_expired", "Whether it has, so that updates may be withheld.",
                updates.trust.has_offer_expired(std::time(nullptr)) ? 1 : 0);
  }
  const SnapshotStatus snapshots = SnapshotStatus::read(options);
  print_snapshots(snapshots);
  print_last_rollback(status, updates.journal, snapshots.state.undo);
}

}  // namespace tally
