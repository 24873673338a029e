#include "shared/unicode.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/report/render.hpp"

namespace tally {
namespace {

using Labels = std::vector<std::pair<std::string_view, std::string>>;

void add_gauge(std::string& text, std::string_view name, std::string_view help, int64_t value,
               const Labels& labels = {}) {
  std::string list;
  // With the control characters gone, JSON escapes a string as Prometheus does.
  for (const auto& [key, label] : labels)
    list += format_text("{}{}={}", list.empty() ? "{" : ",", key,
                        Json(printable(label)).dump(-1, ' ', false, Json::error_handler_t::replace));
  text += format_text("# HELP tallyboot_{0} {1}\n# TYPE tallyboot_{0} gauge\ntallyboot_{0}{2} {3}\n", name,
                      help, list.empty() ? "" : list + "}", value);
}

// Adds the last revert of a release, or else the last restore or the last failure of an entry.
void add_last_rollback(std::string& text, const BootStatus& status, const update::Journal& journal,
                       const std::optional<snapshot::Undo>& undo) {
  const auto add = [&](int64_t time, const std::string& version, const std::string& cause) {
    add_gauge(text, "last_rollback_timestamp_seconds", "When a version was last given up.", time,
              {{"version", version}, {"cause", cause}});
  };
  if (const update::ReleaseRecord* record = journal.last_revert())
    return add(record->time, record->version, record->cause);
  const auto last = std::max_element(status.failures.begin(), status.failures.end(),
                                     [](const Record& a, const Record& b) { return a.time < b.time; });
  if (undo && (last == status.failures.end() || last->time <= undo->time))
    return add(undo->time, undo->change, undo->cause);
  if (last != status.failures.end()) add(last->time, last->entry, last->cause);
}

void add_fault(std::string& text, std::string_view name, std::string_view help, const std::string& cause) {
  add_gauge(text, name, help, cause.empty() ? 0 : 1, cause.empty() ? Labels() : Labels{{"cause", cause}});
}

void add_snapshots(std::string& text, const PackageStatus& snapshots) {
  const snapshot::State& state = snapshots.state;
  if (state.last_number > 0) {
    add_gauge(text, "snapshots", "The snapshots of the root that are kept.",
              static_cast<int64_t>(state.snapshots.size()));
    add_gauge(text, "upgrade_on_trial", "Whether a change of packages awaits a good boot.",
              state.pending() != nullptr ? 1 : 0);
    add_fault(text, "upgrade_unhealthy", "Whether that change has failed the health checks.", state.failure);
  }
  if (state.last_number == 0 && snapshots.holds.empty()) return;
  add_gauge(text, "held_packages", "The versions that apt leaves alone until 'tallyctl snapshot retry'.",
            static_cast<int64_t>(snapshots.holds.size()), {{"packages", describe(snapshots.holds)}});
}

}  // namespace

std::string render_prometheus(const MachineStatus& status) {
  const auto& [boot, packages, releases] = status;
  std::string text;
  const bool is_counted = boot.counter && boot.blessing != bless_word(BlessState::Good);
  const bool is_trial = is_counted || releases.on_trial() != nullptr;
  add_gauge(text, "info", "The running entry, and the committed release.", 1,
            {{"entry", boot.booted}, {"version", releases.journal.installed().version}});
  add_gauge(text, "trial", "Whether an entry or a release is on trial.", is_trial ? 1 : 0);
  if (boot.counter && is_trial)
    add_gauge(text, "tries_left", "The tries of the running entry after this one.", boot.counter->left);
  if (!boot.fault)
    add_gauge(text, "degraded", "Whether this boot has failed its health checks.",
              boot.degraded.empty() ? 0 : 1);
  add_fault(text, "esp_unreadable", "Whether the boot partitions are missing or cannot be read.",
            boot.fault ? boot.fault->what() : "");
  add_fault(text, "journal_unreadable", "Whether the updater's journal cannot be read.",
            releases.fault ? releases.fault->what() : "");
  if (const auto& open = releases.journal.transaction)
    add_gauge(text, "update_info", "The release that is under way.", 1,
              {{"version", open->release.version}, {"phase", update::kPhases[open->phase]}});
  if (releases.poll.count > 0) {
    add_gauge(text, "last_poll_timestamp_seconds", "When the last poll of this boot ended.",
              releases.poll.time);
    add_fault(text, "last_poll_failed", "Whether that poll failed.", releases.poll.error);
  }
  if (const auto& offer = releases.trust.offer) {
    add_gauge(text, "offer_expiry_timestamp_seconds", "When the server's newest offer expires.",
              offer->expires, {{"version", offer->version}});
    add_gauge(text, "offer_expired", "Whether it has, so that updates may be withheld.",
              releases.trust.has_offer_expired(releases.time) ? 1 : 0);
  }
  add_snapshots(text, packages);
  add_last_rollback(text, boot, releases.journal, packages.state.undo);
  return text;
}

}  // namespace tally
