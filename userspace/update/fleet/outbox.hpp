// A release's result waits in the journal until each server that wants it has heard it.
#pragma once

#include "userspace/update/engine/engine.hpp"

namespace tally::update {

class ResultSink {
 public:
  virtual ~ResultSink() = default;
  // Returns whether it has yet to hear that record of the history.
  virtual bool awaits(const std::vector<ReleaseRecord>& history, size_t index) const = 0;
  // Throws unless the server has it.
  virtual void send(const ReleaseRecord& record) = 0;
  virtual void mark_heard(std::vector<ReleaseRecord>& history, size_t index) const = 0;
};

// Sends the results that wait, oldest first. Returns whether there was any.
bool deliver_results(Engine& engine, ResultSink& sink);

}  // namespace tally::update
