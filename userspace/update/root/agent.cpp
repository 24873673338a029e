#include "userspace/update/root/agent.hpp"

namespace tally::update {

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

AgentResult Agent::run() {
  Roots roots;
  std::optional<AgentResult> result;
  attempt([&] {
    roots = directory.read();
    result = try_next(roots);
  });
  if (result) return *result;

  std::vector<Layers> candidates{roots.current};
  if (const auto own = roots.paired.find(lower_case(booted.entry)); own != roots.paired.end())
    candidates.insert(candidates.begin(), own->second);
  for (const Layers& layers : candidates) {
    if (layers.empty()) return AgentResult::PlainRoot;
    const auto mount_it = [&] { mount(layers, RootUse::Proven); };
    // One failed read must not put the machine on another release.
    for (int tries = 0; tries < 2; ++tries) {
      if (attempt(mount_it)) return AgentResult::Mounted;
    }
  }
  // A root of another release is better than none.
  candidates = {roots.previous};
  for (const auto& [entry, layers] : roots.paired) candidates.push_back(layers);
  for (const Layers& layers : candidates) {
    if (!layers.empty() && attempt([&] { mount(layers, RootUse::Proven); })) return AgentResult::Mounted;
  }
  return AgentResult::PlainRoot;
}

}  // namespace tally::update
