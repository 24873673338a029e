// Runs tallyupdate's own verbs for the bus service, so that the API and the command line cannot differ.
#pragma once

#include <list>

#include "userspace/base/descriptor.hpp"
#include "userspace/base/words.hpp"
#include "userspace/programs/cli/options.hpp"

struct sd_event;

namespace tally::update {

class VerbRunner {
 public:
  // This gets what the verb has printed under --json, which has "error" if it failed.
  using OnEnd = std::function<void(const Json& result)>;

  // SIGCHLD must be blocked. The verbs work on the directories that the options name.
  VerbRunner(sd_event* loop, const Options& options);

  // Starts the verb, and calls `on_end` from the loop.
  void start(const Strings& words, OnEnd on_end);
  size_t running() const { return runs_.size(); }

 private:
  struct Run {
    VerbRunner* runner;
    Descriptor output;
    OnEnd on_end;
  };

  void end(Run& run);

  sd_event* loop_;
  Strings command_;
  std::list<Run> runs_;
};

}  // namespace tally::update
