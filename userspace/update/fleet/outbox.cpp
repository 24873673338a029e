#include "userspace/update/fleet/outbox.hpp"

namespace tally::update {

bool deliver_results(Engine& engine, ResultSink& sink) {
  bool has_sent = false;
  for (size_t index = 0; index < engine.journal().history.size(); ++index) {
    if (!sink.awaits(engine.journal().history, index)) continue;
    sink.send(engine.journal().history[index]);
    engine.amend_history([&](std::vector<ReleaseRecord>& history) { sink.mark_heard(history, index); });
    has_sent = true;
  }
  return has_sent;
}

}  // namespace tally::update
