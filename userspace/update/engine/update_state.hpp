#pragma once

#include "userspace/update/engine/admission.hpp"
#include "userspace/update/kinds/checkpoints.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {

// The update directory, while its lock is held: the journal, the payloads and the checkpoints.
class UpdateState {
 public:
  // Reads the journal, and repairs it if one of its two files is damaged.
  explicit UpdateState(Device& on);
  UpdateState(const UpdateState&) = delete;

  Transaction& transaction() { return journal.transaction.value(); }
  // The transaction must outlive them.
  Components components_of(Transaction& transaction);
  void save();
  // Makes that the journal, once it is durable.
  void replace_journal(Journal next);
  JournalFile& file() { return file_; }

  // Takes note of an admitted bundle. Its payloads stay in the store while an open release is reverted for
  // it.
  void expect(const AdmittedBundle& bundle);
  void stop_expecting() { awaited_payloads_.clear(); }
  // `checkpoint` is called between pieces, and may throw.
  Expected<> fetch(Source& source, Component& component, const Payload& payload,
                   const std::function<void()>& checkpoint);
  // Removes the payloads that nothing needs. A failure is only a warning.
  void prune_store(const std::vector<Release>& kept);

  Device& device;
  Journal journal;
  Store store;
  Checkpoints checkpoints;

 private:
  JournalFile file_;
  std::set<std::string> awaited_payloads_;
  // This opens the payloads of the bundle that is being installed.
  std::optional<ContentKey> content_key_;
};

}  // namespace tally::update
