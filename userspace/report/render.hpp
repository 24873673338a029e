// The outputs of the status. tallyctl shows the whole machine's, and tallyupdate that of the releases.
#pragma once

#include "userspace/report/field.hpp"
#include "userspace/report/status.hpp"

namespace tally {

Fields render_text(const MachineStatus& status);
Fields render_text(const ReleaseStatus& status);
// Returns no line unless an update has been undone or this boot is degraded.
Strings render_login_message(const MachineStatus& status);

Json render_json(const MachineStatus& status);
Json render_json(const ReleaseStatus& status);
Json render_json(const Record& record);

// A fault is itself a metric, since a collector drops the output of a run that fails.
std::string render_prometheus(const MachineStatus& status);

// Returns the time, and then how the release ended.
std::string dated(const update::ReleaseRecord& record);

}  // namespace tally
