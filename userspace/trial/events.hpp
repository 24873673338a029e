// What someone has to be told, and its delivery. docs/health.md describes the JSON.
#pragma once

#include "userspace/trial/reconcile.hpp"

namespace tally {

// Of several in one boot, the first gives the event its name.
enum class EventKind { Undo, Fallback, Degraded, Unprotected };
constexpr Words<EventKind, 4> kEventKinds{{"undo", "fallback", "degraded", "unprotected"}};

struct Event {
  EventKind kind;
  // Each is a whole statement, with its cause.
  Strings messages;
};

// Runs the programs in notify.d, and mails root if `sendmail` is there. A failure is only logged.
void deliver(const Event& event, const Timestamp& timestamp, const Path& config_directory,
             const Path& sendmail);

}  // namespace tally
