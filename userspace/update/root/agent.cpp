#include "userspace/update/root/agent.hpp"

#include "userspace/esp/entries/redirect.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {

bool is_updating(FileSystem& files, const Path& state_directory) {
  try {
    const std::optional<Transaction> open = JournalFile(files, state_directory).read().transaction;
    return open && open->phase >= Phase::Launching;
  } catch (const Error&) {
    return false;
  }
}

bool Agent::attempt(const std::function<void()>& step) {
  try {
    step();
    return true;
  } catch (const std::exception& error) {
    warn(error.what());
    return false;
  }
}

void Agent::fail(const std::string& cause) {
  warn(cause);
  attempt([&] { directory.set(Action::Failed, cause); });
}

std::optional<std::string> Agent::mount_proven(const Layers& layers) {
  std::string cause;
  // One failed read must not put the machine on another release.
  for (int attempts = 0; attempts < 2; ++attempts) {
    try {
      mount(layers, RootUse::Proven);
      return std::nullopt;
    } catch (const std::exception& error) {
      warn(cause = error.what());
    }
  }
  return cause;
}

// dm-verity restarts the machine without a trace, just as a power cut does. Only the images tell them apart.
std::optional<std::string> Agent::find_damage(const Layers& layers) {
  return directory.has(Flag::Watched) ? directory.find_damage(layers) : std::nullopt;
}

std::optional<AgentResult> Agent::try_next(const Roots& roots) {
  if (!roots.next || !directory.content_of(Action::DoUpdate)) return std::nullopt;
  const Roots::Next& next = *roots.next;
  const bool is_paired = !next.boot.empty();
  const bool has_its_kernel =
      is_paired ? booted.matches(next.boot) : !roots.paired.contains(lower_case(booted.entry));
  const bool was_tried = directory.content_of(Action::Updated).has_value();
  const auto fallback =
      is_paired && has_its_kernel && has_fallback ? std::optional(AgentResult::Reboot) : std::nullopt;

  if (directory.content_of(Action::DoApply)) {
    const bool is_mounted = has_its_kernel && attempt([&] { mount(next.layers, RootUse::Proven); });
    return is_mounted ? std::optional(AgentResult::Mounted) : std::nullopt;
  }
  if (directory.content_of(Action::Failed)) return fallback;
  if (const auto damage = was_tried ? find_damage(next.layers) : std::nullopt) {
    fail(*damage);
    return fallback;
  }
  // With its own kernel, a root gets the tries that the loader counts.
  if (was_tried && (!is_paired || !has_its_kernel)) {
    fail(is_paired ? "the loader fell back from its kernel" : kNeverReportedBack);
    return std::nullopt;
  }
  if (!has_its_kernel) {
    if (!is_paired) fail(booted.entry + " was booted, and belongs to an earlier root");
    return std::nullopt;
  }
  if (!was_tried && !attempt([&] { directory.set(Action::Updated, ""); }) && !is_paired) return std::nullopt;
  try {
    mount(next.layers, RootUse::Trial);
    return AgentResult::OnTrial;
  } catch (const std::exception& error) {
    fail(error.what());
    return fallback;
  }
}

void Agent::give_up(const Layers& layers, const std::string& cause) {
  warn(cause + "; going back to the previous root");
  if (!is_updating) attempt([&] { directory.mark_broken(layers, cause); });
}

std::optional<AgentResult> Agent::try_current(const Roots& roots) {
  const bool has_previous = !roots.previous.empty();
  const bool is_counted = has_previous && tries && !is_updating;
  std::optional<std::string> fault;
  if (has_previous && directory.why_broken(roots.current)) return std::nullopt;
  if (has_previous) fault = find_damage(roots.current);
  // After its last try, the loader would leave this kernel too.
  if (!fault && is_counted && tries->left == 0) fault = "its boots no longer pass the health checks";
  if (!fault) fault = mount_proven(roots.current);
  if (!fault) return is_counted ? AgentResult::Counted : AgentResult::Mounted;
  if (has_previous) give_up(roots.current, *fault);
  return std::nullopt;
}

// The previous root may lack this kernel's modules. If its own kernel does not start, this one has to do.
bool Agent::redirect(const Roots& roots, bool was_redirected) {
  if (roots.previous_boot.empty() || booted.matches(roots.previous_boot) ||
      !directory.why_broken(roots.current))
    return false;
  return redirect_boot(variables, roots.previous_boot, was_redirected,
                       [&] { directory.set(Flag::Redirected); });
}

AgentResult Agent::run() {
  Roots roots;
  std::optional<AgentResult> result;
  bool was_redirected = true;
  attempt([&] {
    roots = directory.read();
    result = try_next(roots);
  });
  if (result) return *result;
  attempt([&] {
    was_redirected = directory.has(Flag::Redirected);
    directory.clear(Flag::Redirected);
  });

  if (const auto own = roots.paired.find(lower_case(booted.entry)); own != roots.paired.end()) {
    if (own->second.empty() && !requires_verity) return AgentResult::PlainRoot;
    if (!own->second.empty() && !mount_proven(own->second)) return AgentResult::Mounted;
  }
  if (roots.current.empty()) return AgentResult::PlainRoot;
  attempt([&] {
    result = try_current(roots);
    if (!result && redirect(roots, was_redirected)) result = AgentResult::Reboot;
  });
  if (result) return *result;

  // A root of another release is better than none, and so is a broken one.
  std::vector<Layers> candidates{roots.previous};
  for (const auto& [entry, layers] : roots.paired) candidates.push_back(layers);
  candidates.push_back(roots.current);
  for (const Layers& layers : candidates) {
    if (!layers.empty() && !mount_proven(layers)) return AgentResult::Mounted;
  }
  return AgentResult::PlainRoot;
}

}  // namespace tally::update
