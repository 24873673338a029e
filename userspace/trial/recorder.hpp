#pragma once

#include <string>
#include <vector>

#include "userspace/trial/host.hpp"

namespace tally {

// Writes this boot into the history and the journal. It never throws: a full disk must not stop a recovery.
class Recorder {
 public:
  explicit Recorder(Host& host) : host_(host) {}

  // Records the earlier boots that could not record themselves. Returns false if the history cannot be
  // written.
  bool reconcile();
  // Records this boot's verdict. Returns false if the history cannot be written.
  bool record(const std::string& entry, std::optional<uint32_t> try_number, Verdict verdict,
              const std::string& cause, const FailedChecks& checks = {},
              std::optional<Blame> blame = std::nullopt);
  // Takes the units that have failed by now as those of the last good boot.
  void record_baseline();
  std::vector<std::string> baseline() const;
  // Brings the history up to date, and returns the entry's last verdict if that was a failure.
  std::optional<Record> last_failure_of(const std::string& entry);

 private:
  bool update(const std::function<void(History&)>& change);

  Host& host_;
  std::string last_warning_;
};

// Returns a text such as "new.conf failed on try 3: nginx.service failed".
std::string describe(const Record& record);

}  // namespace tally
