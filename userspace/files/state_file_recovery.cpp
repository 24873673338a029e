// This stands apart, since it logs, and the agents in the initramfs do without systemd's library.
#include "userspace/files/state_file.hpp"
#include "userspace/linux/journal.hpp"

namespace tally {

void StateText::read_text_to_change(const Parse& parse) const try {
  read_text(parse, Copies::First);
} catch (const Error& error) {
  if (format_.on_damage == OnDamage::Rebuild) return log(Priority::Warning, error.what());
  if (format_.on_damage != OnDamage::SetAside || error.code() != format_.damage_code) throw;
  set_aside();
  log(Priority::Warning, format_text("{0} could not be read, and is now {0}.damaged", path().native()));
}

}  // namespace tally
