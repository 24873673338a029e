#include "userspace/update/engine/access.hpp"

#include "userspace/files/lock.hpp"
#include "userspace/update/device/takeover.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {

Descriptor lock_or_refuse(Device& device) {
  // A run that was killed holds the lock until its module's children have ended.
  constexpr int kTries = 10;
  for (int tries = 1; tries <= kTries; ++tries) {
    if (auto lock = try_lock_state(update_directory(device.settings.state_directory)))
      return std::move(*lock);
    device.clock.sleep(std::chrono::milliseconds(50));
  }
  throw Error(ErrorCode::Busy, "an update is already running; 'tallyupdate status' shows it");
}

std::optional<Descriptor> lock_for_poll(Device& device) {
  if (auto lock = try_lock_state(update_directory(device.settings.state_directory))) return lock;
  const std::optional<Transaction> open =
      JournalFile(device.files, device.settings.state_directory).read().transaction;
  if (!open || open->owner != Owner::Poll ||
      (open->phase != Phase::Downloading && open->phase != Phase::Reverting))
    return std::nullopt;
  device.progress.say(format_text("taking over release {} from another run", open->release.version));
  Takeover(device.system, device.files).request(Takeover::Purpose::Poll);
  return lock_state(update_directory(device.settings.state_directory));
}

Descriptor lock_by_cancelling(Device& device) {
  Takeover takeover(device.system, device.files);
  std::optional<Descriptor> lock = try_lock_state(update_directory(device.settings.state_directory));
  // A run that has only just got the lock withdraws the request, so it is made again.
  for (; !lock; lock = try_lock_state(update_directory(device.settings.state_directory))) {
    takeover.request(Takeover::Purpose::Cancellation);
    device.clock.sleep(std::chrono::milliseconds(50));
  }
  return std::move(*lock);
}

void require_journal(Device& device, Source& source, Force force) {
  try {
    JournalFile(device.files, device.settings.state_directory).read();
  } catch (const Error& error) {
    if (error.code() != ErrorCode::DamagedJournal || force != Force::EvenIfFailed) throw;
    // Only a bundle that this device would take is worth the loss of the journal.
    Admission(device).read_manifest(source, Journal(), force).value();
    JournalFile(device.files, device.settings.state_directory).set_aside();
    device.progress.warn("the damaged journal is set aside, and a new one begins");
  }
}

}  // namespace tally::update
